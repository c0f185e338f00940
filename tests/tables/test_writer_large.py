import numpy as np
import pandas as pd

from maintlab.tables import write_csv, writer


def test_the_fast_path_for_many_rows_writes_the_same_bytes(tmp_path, monkeypatch):
    frame = pd.DataFrame(
        {
            "id": [1, 2, -3],
            "age": [1.0, np.nan, 0.1 + 0.2],
            "day": pd.to_datetime(["2020-01-01", None, "2021-02-03"]),
            "moment": pd.to_datetime(["2020-01-01 00:00", "2020-01-01 06:30", None]),
            "grade": pd.Categorical(["very good", None, "=1+1"]),
            "note": ["", "a", None],
            "nothing": [None] * 3,
            "seen": [True, False, True],
        }
    )
    write_csv(frame, tmp_path / "slow.csv")
    monkeypatch.setattr(writer, "_MANY_ROWS", 1)
    monkeypatch.delattr(pd.core.generic.NDFrame, "to_csv")
    write_csv(frame, tmp_path / "fast.csv")
    assert (tmp_path / "fast.csv").read_bytes() == (tmp_path / "slow.csv").read_bytes()
