import gzip
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from maintlab import rul
from maintlab.core.errors import InputError
from maintlab.prognosis.storage import sealed

SAMPLES = Path(__file__).parents[1] / "samples"


def test_a_saved_model_forecasts_the_same(model, running, tmp_path):
    model.save(tmp_path / "model.json")
    assert rul.predict(tmp_path / "model.json", running).to_dict() == rul.predict(model, running).to_dict()


@pytest.mark.parametrize("kind", ["similarity", "hmm", "hsmm"])
def test_format_1_stays_readable(kind):
    expected = pd.read_csv(SAMPLES / "rul_format1_means.csv")[kind]
    found = rul.predict(SAMPLES / f"rul_format1_{kind}.json", SAMPLES / "rul_running.csv").units
    assert found["mean"].to_numpy() == pytest.approx(expected.to_numpy(), rel=1e-4)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda text: text[:500].encode(), "cut short"),
        (lambda text: b"[" * 100_000, "not a model of"),
        (lambda text: gzip.compress(b"cos\nsystem\n"), "not a model of"),
        (lambda text: b"{}", "not a model of remaining life"),
        (lambda text: text.replace('"format":1', '"format":9').encode(), "format 9"),
        (lambda text: text.replace('"seed":0', '"seed":1').encode(), "checksum"),
    ],
)
def test_damaged_files_are_refused(tmp_path, spoil, message):
    (tmp_path / "model.json").write_bytes(spoil((SAMPLES / "rul_format1_hmm.json").read_text()))
    with pytest.raises(InputError, match=message):
        rul.load(tmp_path / "model.json")


@pytest.mark.parametrize("kind", ["similarity", "hmm", "hsmm"])
def test_edits_under_a_fresh_checksum_give_a_forecast_or_a_refusal(kind, tmp_path):
    chance, text = np.random.default_rng(0), (SAMPLES / f"rul_format1_{kind}.json").read_text()
    running, refused = pd.read_csv(SAMPLES / "rul_running.csv").head(8), 0
    for _ in range(40):
        document = json.loads(text)
        holder, key = document, "model"
        while isinstance(part := holder[key], dict | list) and part and chance.random() < 0.9:
            holder, key = (
                part,
                list(part)[chance.integers(len(part))] if isinstance(part, dict) else chance.integers(len(part)),
            )
        holder[key] = [None, [], {}, "x", -1, 0, 1e300, 1e-300, 10**12, float("nan"), [[1]]][chance.integers(11)]
        (tmp_path / "model.json").write_text(sealed(json.dumps(document["model"]), 1))
        try:
            units = rul.predict(tmp_path / "model.json", running).units
        except InputError:
            refused += 1
        else:
            assert np.isfinite(units.select_dtypes("number")).all(axis=None)
    assert refused > 20
