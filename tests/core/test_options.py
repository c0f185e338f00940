import pickle

import numpy as np
import pytest

from maintlab.core import options
from maintlab.core.errors import InputError, ambiguity, placed
from maintlab.core.wording import command, naming_flags, option


@pytest.mark.parametrize(
    ("argument", "value", "python", "shell"),
    [
        ("time_unit", None, "`time_unit=`", "--time-unit"),
        ("age_unknown", True, "`age_unknown=True`", "--age-unknown"),
        ("decimal", "comma", "`options=ReadOptions(decimal='comma')`", "--decimal comma"),
        ("fixed", {"a": 1, "b": 2}, "`fixed={'a': 1, 'b': 2}`", "--fix a=1 --fix b=2"),
        ("sensors", ["oil temp", "rpm"], "`sensors=['oil temp', 'rpm']`", "--sensors 'oil temp,rpm'"),
    ],
)
def test_an_option_is_worded_for_its_reader(argument, value, python, shell):
    with naming_flags():
        assert option(argument, value) == shell
    assert option(argument, value) == python


def test_a_command_can_be_pasted():
    assert command("repairs fit", "my log.csv", unit="id") == "`maintlab.repairs.fit('my log.csv', unit='id')`"
    with naming_flags():
        assert command("repairs fit", "my log.csv", unit="id") == "`maintlab repairs fit 'my log.csv' --unit id`"


@pytest.mark.parametrize("bad", [True, "3", None, np.nan, np.inf, 10**400, -1])
@pytest.mark.parametrize("check", [options.positive, options.count, lambda v, name: options.number(v, name, 0)])
def test_bad_numbers_are_refused_by_name(check, bad):
    if check is options.count and bad == 10**400:
        check = lambda value, name: options.count(value, name, 0, 9)  # noqa: E731
    with pytest.raises(InputError, match="`runs=` is") as refused:
        check(bad, "runs")
    assert refused.value.argument == "runs"


def test_good_values_come_back_in_plain_types():
    assert type(options.seed_of(np.int64(3))) is int
    assert type(options.positive(np.float32(2), "cost")) is float
    assert options.names_in(" a, b,") == options.names_in(["a", "b"]) == ("a", "b")
    assert options.numbers_in("1,2.5", "periods") == (1, 2.5)


def test_an_ambiguity_keeps_its_choices_when_moved_or_pickled():
    error = pickle.loads(pickle.dumps(placed(ambiguity("Which end is best?", "best", ["low", "high"]), "a.csv", row=2)))
    assert (error.argument, error.choices) == ("best", ("low", "high"))
    assert str(error) == "a.csv, row 2: Which end is best? Give `best='low'` or `best='high'`."
