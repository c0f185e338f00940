"""Drafts from simulated tables whose truth is known."""

import json
import math

import jsonschema
import numpy as np
import pandas as pd
import pytest
from ruamel.yaml import YAML

import maintlab
from maintlab import InputError
from maintlab.tables import read_table
from maintlab.workflows.draft.examining import examine, given_of, guess_columns

MEAN_STAY = 5


def fleet(grades=(1, 2, 3, 4), *, assets=60, years=16, seed=0, work="after", slips=0.0, jump=0.0):
    """Yearly grades with geometric stays. The worst grade is mostly renewed, unless `work` is None."""
    rng, worst, rows = np.random.default_rng(seed), len(grades) - 1, []
    for asset in range(assets):
        state, renewed = int(rng.integers(2)) % worst, False
        for year in range(2000, 2000 + years):
            seen = int(np.clip(state + rng.choice([-1, 1]), 0, worst)) if rng.random() < slips else state
            renews = work is not None and state == worst and rng.random() < 0.5
            noted = {"after": renews, "before": renewed}.get(work, False)
            rows.append((f"A{asset}", year, grades[seen], "renewed" if noted else None))
            if renews:
                state = 0
            elif rng.random() < 1 / MEAN_STAY:
                state = worst if rng.random() < jump else min(state + 1, worst)
            renewed = renews
    return pd.DataFrame(rows, columns=["asset", "year", "grade", "work"])


def written(frame, folder, name="records.csv", **options):
    frame.to_csv(folder / name, index=False, **options)
    return folder / name


def examined(frame, **arguments):
    """What a draft finds before it fits anything."""
    return examine(read_table(frame), given_of(arguments))


def meaning(frame):
    """The index of the state that each of the file's grades stands for."""
    scale = examined(frame).scale
    return {word: scale.states.index(state) for word, state in scale.labels.items() if state != "skipped"}


def test_the_draft_of_the_culverts_reaches_the_likelihood_of_the_bundled_study_and_plans(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    maintlab.example("culverts", ".")
    drafted = cli("init", "inspections.csv", "--json").json
    columns = {"asset": "culvert", "time": "year", "grade": "grade", "action": "work", "began": "built"}
    assert (drafted["path"], drafted["columns"], drafted["step"]) == ("inspections.yaml", columns, "1 year")
    plan = cli("plan", "inspections.yaml", "--draws", 0, "--json").json
    assert plan["fit"]["loglik"] == pytest.approx(maintlab.fit("culverts.yaml", starts=1).loglik, abs=0.01)
    assert any("placeholders" in notice for notice in plan["notices"])

    text = (tmp_path / "inspections.yaml").read_text()
    schema = json.loads((tmp_path / text.splitlines()[0].partition("$schema=")[2]).read_text())
    assert schema == cli("schema").json
    jsonschema.validate(YAML(typ="safe").load(text), schema)
    (tmp_path / "mine.yaml").write_text(text.replace("draft: true", ""))
    assert not maintlab.check("mine.yaml").notices


@pytest.mark.parametrize("seed", range(4))
def test_columns_are_found_without_names_among_distractions(seed):
    frame, rng = fleet(seed=seed), np.random.default_rng(seed)
    number = frame["asset"].str[1:].astype(int)
    frame = frame.assign(
        asset=number + 100,
        site=np.array(["north", "south", "east"])[number % 3],
        inspector=rng.choice(["p", "q", "r"], len(frame)),
        built=1999 - number % 3,
        length=number * 1.37,
        line=np.arange(len(frame)),
    )
    frame = frame.sample(frac=1, random_state=seed).sample(frac=1, axis=1, random_state=seed)
    names = {name: f"c{'abcdefghij'[index]}" for index, name in enumerate(frame.columns)}
    found = guess_columns(read_table(frame.rename(columns=names)))
    roles = {"asset": "asset", "time": "year", "grade": "grade", "action": "work", "began": "built"}
    assert {role: found[role] for role in roles} == {role: names[name] for role, name in roles.items()}


@pytest.mark.parametrize(
    "grades",
    [
        (1, 2, 3, 4),
        (9, 8, 7, 6),
        (1.0, 1.5, 2.5),
        ("D", "C", "B", "A"),
        ("I", "II", "III", "IV"),
        ("Très bon", "Bon", "Moyen", "Mauvais"),
        ("sehr gut", "gut", "ausreichend", "ungenügend"),
        ("3 - sound", "2 - cracked", "1 - unsafe"),
        ("shiny", "dull", "rusty", "holed"),
        ("ok", "failed"),
        (1, 0),
    ],
)
def test_grades_are_put_in_order(grades):
    assert meaning(fleet(grades)) == {f"{g:g}" if isinstance(g, float) else str(g): i for i, g in enumerate(grades)}


@pytest.mark.parametrize("work", ["before", "after"])
def test_the_moment_of_work_is_found_and_the_true_stays_are_recovered(work):
    frame = fleet(assets=200, work=work)
    draft = maintlab.init(frame)
    assert f"done: {work}_reading" in draft.text
    assert "errors" not in draft.text
    means = maintlab.fit(draft.study, records=frame, starts=1).parameters.filter(like="exponential.mean", axis=0)
    assert list(means["value"]) == pytest.approx([-1 / math.log(1 - 1 / MEAN_STAY)] * 3, rel=0.2)


@pytest.mark.parametrize("seed", range(4))
def test_no_history_is_impossible_and_the_draft_plans(seed):
    rng = np.random.default_rng(seed)
    frame = fleet(
        tuple(range(1, int(rng.integers(3, 8)))),
        assets=int(rng.choice([8, 40])),
        seed=seed,
        work=["after", "before", "unrecorded", None][seed % 4],
        slips=rng.choice([0, 0.15]),
        jump=0.2,
    ).sample(frac=0.8, random_state=seed)
    frame.loc[rng.random(len(frame)) < 0.05, "grade"] = None
    draft = maintlab.init(frame, best="low")
    plan = maintlab.plan(draft.study, records=frame, draws=0)
    assert plan.fit.set_aside == 0
    assert math.isfinite(plan.evaluation.measure("long_run_per_year(cost)"))


def test_repairs_that_are_not_on_record_are_allowed_and_said():
    draft = maintlab.init(fleet(work="unrecorded"))
    assert draft.study.to_dict()["components"]["condition"]["unrecorded_work"] == {"grade_4": {"grade_1": "fit"}}
    assert any("not on record" in notice for notice in draft.notices)


def test_a_french_export_with_dates_and_years_of_building(tmp_path):
    frame, rng = fleet(("Bon", "Moyen", "Mauvais")), np.random.default_rng(0)
    days = pd.to_datetime(frame["year"].astype(str)) + pd.to_timedelta(rng.integers(100, 200, len(frame)), unit="D")
    french = {
        "N° ouvrage": frame["asset"],
        "Année de construction": 1999,
        "Date de visite": days.dt.strftime("%d/%m/%Y"),
        "Prochaine visite": (days + pd.Timedelta(days=365)).dt.strftime("%d/%m/%Y"),
        "État": frame["grade"],
        "Travaux": frame["work"].fillna("aucun"),
    }
    draft = maintlab.init(
        written(pd.DataFrame(french), tmp_path, sep=";", encoding="cp1252"), out=tmp_path / "a/s.yaml"
    )
    assert list(draft.columns.values()) == ["N° ouvrage", "Date de visite", "État", "Travaux", "Année de construction"]
    assert draft.to_dict()["step"] == "6 months"
    assert maintlab.fit(tmp_path / "a/s.yaml", starts=1).converged


@pytest.mark.parametrize("with_work", [False, True])
def test_one_column_a_year_fits_as_the_long_table_does(tmp_path, with_work):
    frame = fleet() if with_work else fleet(work=None).drop(columns="work")
    wide = frame.pivot(index="asset", columns="year")
    wide.columns = [f"{name} {year}" if with_work else str(year) for name, year in wide.columns]
    draft = maintlab.init(written(wide.reset_index(), tmp_path), out=tmp_path / "wide.yaml")
    expected = maintlab.fit(maintlab.init(frame).study, records=frame).loglik
    assert maintlab.fit(draft.path).loglik == pytest.approx(expected)


@pytest.mark.parametrize("sign", [1, -1])
def test_scores_are_cut_into_ranges(sign):
    frame = fleet((90, 70, 50, 30, 10))
    frame["grade"] = sign * (frame["grade"] + np.random.default_rng(0).uniform(-9.9, 9.9, len(frame))).round(1)
    ranges = examined(frame).scale.ranges
    assert list(map(list, ranges.values())) == [sorted([sign * low, sign * (low + 20)]) for low in (80, 60, 40, 20, 0)]


def test_rare_grades_are_merged_and_codes_for_no_grade_skipped():
    frame = fleet(work=None).astype({"grade": object})
    frame.loc[frame.index[frame["grade"] == 4][-1], "grade"] = 5
    frame.loc[[3, 40], "grade"] = [99, "not inspected"]
    assert meaning(frame) == {"1": 0, "2": 1, "3": 2, "4": 3, "5": 3}


@pytest.mark.parametrize(
    ("name", "factor", "step"), [("km", 5000, "5000 km"), ("months", 6, "6 months"), ("t", 0.5, "0.5 units")]
)
def test_the_step_follows_the_times(name, factor, step):
    frame = fleet()
    frame[name] = (frame.pop("year") - 2000) * factor
    draft = maintlab.init(frame)
    assert draft.to_dict()["step"] == step
    assert maintlab.fit(draft.study, records=frame, starts=1).converged


@pytest.mark.parametrize(
    "grades",
    [("fit", "same", "no", "$x"), ("a\nformat: 2", "# b", '"c": [', "<<"), ("skipped", "é\u2028\\", "日本", "~")],
)
def test_the_users_words_stay_text(tmp_path, grades):
    frame = fleet(grades).replace("renewed", "same")
    frame.columns = ["$asset", "when: #\nnow", "fit", "$x"]
    draft = maintlab.init(written(frame, tmp_path, "$file.csv"), out=tmp_path / "s.yaml", order=grades)
    plain = fleet()
    assert maintlab.fit(draft.path).loglik == pytest.approx(
        maintlab.fit(maintlab.init(plain).study, records=plain).loglik
    )


@pytest.mark.parametrize(
    ("change", "remedy"),
    [
        (lambda f: f.assign(deck=f["grade"], pier=fleet(seed=1)["grade"]).drop(columns=["grade", "work"]), "grade="),
        (lambda f: f.assign(grade=f["year"] % 2, work=None).query("year < 2015"), "best="),
        (lambda f: f.assign(grade=np.array(["p", "q", "r"])[f["year"] % 3], work=None), "order="),
        (lambda f: f.assign(year="01/02/" + f["year"].astype(str)), "dates="),
        (lambda f: f.assign(grade=f["grade"].astype(str).where(f.index != 5, "collapsed")), "row 6.*order="),
        (lambda f: f.drop_duplicates("asset"), "asset="),
        (lambda f: f[["asset", "year"]], "maintlab.repairs.fit"),
        (lambda f: f.head(0), "no record|no row|no data"),
    ],
)
def test_what_is_not_clear_is_refused_with_its_option(change, remedy):
    with pytest.raises(InputError, match=remedy):
        maintlab.init(change(fleet()))


@pytest.mark.parametrize(
    ("example", "file", "command"), [("engines", "engines.csv", "repairs fit"), ("pumps", "failed.csv", "rul fit")]
)
def test_other_kinds_of_records_are_pointed_to_their_command(bundled, example, file, command):
    with pytest.raises(InputError, match=f"maintlab.{command.replace(' ', '.')}"):
        maintlab.init(bundled(example).with_name(file))


def test_options_override_guesses_and_no_file_is_overwritten(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    records = written(fleet().assign(other=fleet(seed=1)["grade"]), tmp_path)
    for name in ("records.yaml", "study.schema.json"):
        (tmp_path / name).write_text("mine")
    assert cli("init", records, "--out", "records.yaml").status == 2
    drafted = cli("init", records, "--grade", "OTHER", "--action", "none", "--began", "1999", "--json").json
    assert (drafted["path"], drafted["guessed"]) == ("records-2.yaml", ["asset", "time"])
    assert list(drafted["columns"].values()) == ["asset", "year", "other", None, "1999"]
    assert (tmp_path / "records.yaml").read_text() == (tmp_path / "study.schema.json").read_text() == "mine"


@pytest.mark.parametrize(
    ("file", "columns", "best"),
    [
        ("nebraska_bridges.csv", ["bridge", "year", "deck", "deck_intervention", None], "grade_9"),
        ("msm_cav.csv", ["PTNUM", "years", "state", None, "0"], "grade_1"),
    ],
)
def test_public_records(shared_data, file, columns, best):
    draft = maintlab.init(shared_data / file)
    assert (list(draft.columns.values()), draft.states[0]) == (columns, best)
    fit = maintlab.fit(draft.study, starts=1)
    assert (fit.converged, fit.set_aside) == (True, 0)


def test_excel_date_numbers_leave_grades_and_years_alone():
    frame = fleet().assign(built=1999)
    frame["seen"] = ((frame.pop("year") - 1900) * 365.25 + 20).round()
    draft = maintlab.init(frame, options=maintlab.ReadOptions(dates="excel"))
    assert list(draft.columns.values()) == ["asset", "seen", "grade", "work", "built"]
    assert draft.to_dict()["step"] == "1 year"


def test_a_score_falls_with_wear_even_if_work_leaves_the_fleet_better_than_it_began():
    rng, rows = np.random.default_rng(0), []
    for segment in range(60):
        score = rng.uniform(45, 65)
        for year in range(2005, 2020, 2):
            rows.append((f"S{segment}", year, round(score + rng.normal(0, 2)), int(score < 40)))
            score = 100 if score < 40 else score - rng.gamma(3, 2.5)
    found = examined(pd.DataFrame(rows, columns=["segment", "survey", "PCI", "overlay"]))
    ranges = list(found.scale.ranges.values())
    assert ranges == sorted(ranges, reverse=True)
    assert found.work.column == "overlay"


def test_monthly_dates_give_a_monthly_step_and_the_worst_of_many_grades_stays_apart():
    frame = fleet(tuple(range(10, 0, -1)), years=40)
    frame["month"] = [f"{2020 + index // 12}-{index % 12 + 1:02d}" for index in frame.pop("year") - 2000]
    found = examined(frame)
    assert (found.timing.clock.text(1), len(found.scale.states), found.scale.states[-1]) == ("1 month", 7, "grade_1")
