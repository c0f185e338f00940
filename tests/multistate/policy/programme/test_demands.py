import numpy as np
import pytest

import maintlab
from maintlab import InputError
from tests.multistate.policy.programme import fleets

GRADES, SIZES = [2, 2, 2, 1, 1, 0, 0, 2], [1.0, 1.5, 2.0, 1.0, 2.0, 1.0, 1.0, 6.0]
POOR = [{"when": {"survey": "poor"}, "do": "renew"}]


def solved(budget=40, sizes=SIZES, **section):
    records = fleets.records(GRADES[: len(sizes)], sizes)
    return maintlab.programme(fleets.study(**section), budget, records=records, quick=True, runs=100)


def row(result, asset):
    return result.assets.set_index("asset").loc[asset]


def test_committed_work_is_done_in_its_year_and_leaves_less_for_the_rest():
    jobs = [{"asset": "A5", "do": "renew"}, {"asset": "A6", "do": "renew", "year": 2032}]
    result = solved(committed=jobs)
    assert row(result, "A5")[["status", "work", "year", "cost"]].tolist() == ["committed", "renew", 2030, 12]
    assert result.chances.loc["A6", [2030, 2031, 2032]].sum() == pytest.approx(1)
    assert result.work["cost"].sum() <= result.years["spend_max"].max() <= 40
    assert result.lower_bound < result.cost > solved().cost_high


def test_work_that_is_ruled_out_is_never_chosen():
    free, result = solved(), solved(ruled_out=[{"asset": "A1"}, {"asset": "A0", "do": "renew", "year": [1, 2]}])
    assert free.chances.loc["A1", "never"] < 0.1
    assert result.chances.loc["A1", "never"] == 1
    assert result.chances.loc["A0", [2030, 2031]].sum() == 0 < result.chances.loc["A0", 2032]
    assert "ruled out" in result.why("A1")


def test_a_job_dearer_than_a_year_is_named_and_can_be_spread():
    named = solved()
    assert row(named, "A7")["status"] == "too dear"
    assert "'A7'" in named.warnings[0] and "`spread`" in named.warnings[0]
    # One asset alone: it pays 31 twice, and is poor until the second payment.
    study = fleets.study(3, committed=[{"asset": "A0", "do": "renew", "spread": 2}])
    result = maintlab.programme(study, 40, records=fleets.records([2], [6.0]), quick=True)
    assert result.years["spend"].tolist() == [31, 31, 0]
    assert result.work[["asset", "action", "cost"]].to_numpy().tolist() == [["A0", "renew", 31]]
    assert (result.cost, result.lower_bound) == pytest.approx([(31 + 84) * (1 + fleets.DISCOUNT)] * 2, rel=1e-6)


def test_pots_and_caps_hold_in_every_future():
    limits = {
        "repairs": {"actions": ["repair"], "budget": 5},
        "small": {"where": {"size": [0, 1.2]}, "jobs": 1},
        "named": {"assets": ["A2", "A4"], "budget": [0, 30]},
    }
    result = solved(60, limits=limits)
    assert (result.limits["used_max"] <= result.limits["amount"]).all()
    assert result.years["spend.repair"].max() <= 5
    assert result.work["asset"].isin(["A0", "A3", "A5", "A6"]).sum() == 1
    assert not result.work["asset"].isin(["A2", "A4"]).any()
    assert "the pot 'named'" in result.why("A2")


def test_mandatory_work_comes_before_work_that_pays_better():
    changes = {"actions.renew.cost": "60 * size"}
    records = fleets.records([2, 1, 1], [1.0] * 3)
    free, bound = (
        maintlab.programme(fleets.study(3, changes, **section), 60, records=records, quick=True, runs=50)
        for section in ({}, {"mandatory": POOR})
    )
    assert free.work["action"].tolist() == ["repair"] * 2
    assert bound.work[["asset", "action"]].to_numpy().tolist() == [["A0", "renew"]]
    assert bound.feasible and bound.lower_bound <= bound.cost_high


def test_mandates_that_do_not_fit_are_named_with_the_limit_in_the_way():
    crew = {"crew": {"jobs": 2}}
    money, jobs = solved(40, SIZES[:7], mandatory=POOR), solved(90, SIZES[:7], mandatory=POOR, limits=crew)
    assert "in 2030 it takes at least 51, and the budget allows 40" in money.conflicts[0]
    assert "at least 3 jobs, and the cap on jobs 'crew' allows 2 jobs" in jobs.conflicts[0]
    assert not money.feasible and money.warnings[0] == money.conflicts[0]
    assert money.years["spend_max"].max() <= 40
    barred = solved(90, SIZES[:7], mandatory=POOR, ruled_out=[{"asset": "A1"}])
    assert "both `mandatory` and `ruled_out` for 'A1'" in barred.conflicts[0]
    assert "in 2030 it takes at least 51, and the budget allows 0" in solved(0, SIZES[:7], mandatory=POOR).conflicts[0]


def test_mandates_that_a_later_budget_cannot_keep_up_with_are_a_conflict():
    records = fleets.records([1] * 40, [1.0] * 40)
    result = maintlab.programme(fleets.study(mandatory=POOR), [20, 15], records=records, quick=True, runs=20)
    assert "cannot be kept up within the budget. From 2031" in result.conflicts[0]
    assert result.lower_bound < result.cost


@pytest.mark.parametrize(
    ("section", "said"),
    [
        ({"committed": [{"asset": ["A1", "A2", "A0"], "do": "renew"}]}, "takes 51, and the budget allows 40"),
        ({"committed": [{"asset": "A1", "do": "renew"}], "ruled_out": [{"asset": "A1"}]}, "and ruled out under"),
        ({"committed": [{"asset": "A1", "do": "renew"}, {"asset": "A1", "do": "repair"}]}, "already has work"),
        ({"committed": [{"asset": "A1", "do": "renew"}], "limits": {"p": {"budget": 5}}}, "the pot 'p' allows 5"),
        ({"committed": [{"asset": "A11", "do": "renew"}]}, "no asset 'A11'"),
        ({"committed": [{"asset": "A1", "do": "renew", "year": 2029}]}, "from 2030 to 2037"),
    ],
)
def test_demands_that_contradict_each_other_are_refused(section, said):
    with pytest.raises(InputError, match=said):
        solved(**section)


def test_sizes_that_are_missing_or_negative():
    with pytest.raises(InputError, match="Column 'size' is below 0 for 'A1'") as refusal:
        solved(sizes=[1.0, -2.0, 3.0])
    assert refusal.value.row
    guessed = solved(sizes=[1.0, np.nan, 3.0])
    assert "Column 'size' is empty for 'A1': costs use the typical 2" in guessed.warnings[0]
    assert row(guessed, "A1")["size_guessed"]
    assert guessed.cost == solved(sizes=[1.0, 2.0, 3.0]).cost


def test_two_studies_share_a_budget_as_one_fleet_would(tmp_path):
    records, halves = fleets.records(*fleets.random_fleet(40)), []
    for name, half in (("East", records[:25]), ("West", records[25:])):
        half.to_csv(tmp_path / f"{name}.csv", index=False)
        changes = {"name": name, "records.file": str(tmp_path / f"{name}.csv")}
        halves.append(fleets.study(changes=changes, budget=120, limits={"crew": {"jobs": 9}}))
    shared = maintlab.programme(halves, quick=True, runs=200)
    whole = maintlab.programme(halves[0], records=records, quick=True, runs=200)
    assert shared.lower_bound == pytest.approx(whole.lower_bound, rel=1e-3)
    assert shared.cost == pytest.approx(whole.cost, rel=5e-3)
    assert set(shared.work["study"]) == {"East", "West"} and len(shared.work) <= 9
    monthly = halves[1].with_changes({"step": "3 months"})
    assert maintlab.programme([halves[0], monthly], quick=True, runs=20).years["spend_max"].max() <= 120
    with pytest.raises(InputError, match="different budgets"):
        maintlab.programme([halves[0], halves[1].with_changes({"programme.budget": 5})])
