import pytest

from maintlab.core.results import show
from maintlab.core.rounding import about, money, percent
from maintlab.core.wording import without_folders


@pytest.mark.parametrize(
    ("shown", "expected"),
    [
        (about(3_080_855), "3.08 million"),
        (about(3_080_855, 500_000), "3.1 million"),
        (about(3_080_855, 20), "3,080,860"),
        (about(1_234_567.5, 0), "1,234,567.5"),
        (about(999_800), "1 million"),
        (about(47.53, 3), "48"),
        (about(0.10853), "0.109"),
        (about(float("inf")), "unbounded"),
        (money(-12_345, "$"), "-$12,300"),
        (money(2.919e9, "EUR"), "2.92 billion EUR"),
        (percent(8.508e-05), "0.0085%"),
        (percent(0.4812), "48%"),
        (percent(0.999504), "99.95%"),
        (percent(1.0), "100%"),
        (percent(0.0), "0%"),
        (percent(0.0003, 0), "0.03%"),
        (show(8.508e-05), "0.0000851"),
    ],
)
def test_numbers_keep_only_the_digits_that_are_known(shown, expected):
    assert shown == expected


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("/home/a/My Data/../decks 2.csv, row 3: no", "decks 2.csv, row 3: no"),
        (r"See C:\Users\a\log.XLSX and ../b/study.yaml.", "See log.XLSX and study.yaml."),
        ("Line A/12 costs 3 / 4 of log.csv, on 01/02/2024", "Line A/12 costs 3 / 4 of log.csv, on 01/02/2024"),
    ],
)
def test_files_go_by_their_names(text, expected):
    assert without_folders(text) == expected
