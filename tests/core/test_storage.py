from dataclasses import dataclass, replace

import pytest

from maintlab.core.errors import InputError
from maintlab.core.storage import Format, content_checksum

FIRST = Format("a gauge", "fit", kind="gauge", checksum=content_checksum)
SECOND = replace(FIRST, migrations=[lambda old: old | {"metres": old["millimetres"] / 1000}])


@dataclass
class Gauge:
    metres: float


def test_an_old_file_is_migrated_and_a_newer_one_refused(tmp_path):
    FIRST.write(tmp_path / "old.json", {"millimetres": 1435})
    assert SECOND.typed(Gauge, SECOND.read(tmp_path / "old.json")) == Gauge(1.435)
    with pytest.raises(InputError, match=r"format 2.*Upgrade"):
        FIRST.parse(SECOND.text({"metres": 1}))


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("1435", "1436", "checksum"),
        ("gauge", "pump", "not a gauge"),
        ("}", "", "cut short"),
        (": 1,", ": true,", "format"),
    ],
)
def test_damage_is_named(old, new, cause):
    with pytest.raises(InputError, match=cause):
        FIRST.parse(FIRST.text({"millimetres": 1435}).replace(old, new))


def test_a_field_of_the_wrong_type_is_named():
    with pytest.raises(InputError, match="not valid at metres"):
        FIRST.typed(Gauge, {"metres": "wide"})
