"""A bad study is refused with its line, the cause and a remedy. MAINTLAB_SEEDS=0:2000 tries many more mutations."""

from functools import partial
from importlib.resources import files

import jsonschema
import pytest
from ruamel.yaml import YAML

import maintlab
from maintlab.multistate.study.schema import json_schema
from tests.multistate.oracles.mutations import answers_or_refuses, damaged_records, damaged_study
from tests.multistate.oracles.random_records import random_records, with_unknowns
from tests.multistate.oracles.random_studies import random_study
from tests.multistate.test_against_naive import seeds

STUDY = """\
format: 1
step: 1 month
horizon: 2 years
assets: 10
discount: 4% per year
parameters:
  period: 3 months
  price: 40
contexts:
  site: {values: {dry: 0.7, wet: 0.3}}
  season: {cycle: [[summer, 6 months], [winter, 6 months]]}
components:
  pump:
    states: [good, worn, failed]
    initial: good
    entry_cost: {failed: 900}
    wear:
      good:
        stay: {weibull: {scale: 9 months, shape: 2}}
        to: {worn: 0.9, failed: 0.1}
      worn:
        stay: [{when: {site: dry}, then: {fixed: 3}}, {when: {site: wet}, then: {table: [0.5, 0.5]}}]
        stress: [{when: {season: winter}, then: 2}]
derived:
  noise: [{when: {pump: good}, then: quiet}, {then: loud}]
  alarm: [{when: {noise: loud}, then: ringing}, {then: silent}]
down: {pump: failed}
inspections:
  visit:
    every: $period
    cost: $price
    reads: pump
    errors: {worn: {good: 0.2}}
actions:
  repair: {cost: 100, sets: {pump: good}, delay: 1 month}
  renew: {cost: 500, sets: {pump: {good: 1}}, replaces: [repair]}
rules:
  - {when: {visit: [worn, failed]}, do: repair}
  - {every: 1 year, restart_on: [renew], do: renew}
indicators:
  outage: {value: [{when: {pump: failed}, then: 1}], cost: 20 per day}
figures:
  spend: per_year(cost) / 10
scenarios:
  dear: {price: 80}
calibrate:
  vary: {price: {from: 10, to: 90}}
  targets: {total(cost): 30000}
optimize:
  vary:
    period: {from: 1 month, to: 4 months}
  minimize: mean(cost)
  subject_to:
    - min(availability) >= 0.1
records:
  file: visits.csv
  asset: pump
  time: month
  unit: month
  began: 0
  readings:
    visit: {column: grade, labels: {A: good, B: worn, C: failed}}
  actions: {column: work, done: after_reading}
  contexts: {site: ground}
  entered_on_record: {pump: failed}
"""
VISITS = "pump,month,grade,work,ground\nP1,3,A,,dry\nP1,6,B,repair,dry\nP2,4,A,,wet\n"

# What is written, what is written in its place, and what the message must say besides that line's number.
MISTAKES = [
    # Misspelt and missing keys
    ("horizon:", "horizn:", "Did you mean 'horizon'?"),
    ("inspections:", "inspection:", "Did you mean 'inspections'?"),
    ("    initial:", "    inital:", "Did you mean 'initial'?"),
    ("stress:", "stres:", "Did you mean 'stress'?"),
    ("weibull:", "weibul:", "Did you mean 'weibull'?"),
    ("shape: 2", "shap: 2", "Did you mean 'shape'?"),
    (", shape: 2", "", "`shape` is missing"),
    ("{then: loud}", "{than: loud}", "Did you mean 'then'?"),
    ("restart_on:", "restart:", "Did you mean 'restart_on'?"),
    (", do: repair", "", "`do` is missing"),
    ("{when: {visit: [worn, failed]}, ", "{", "never says when"),
    ("every: 1 year, ", "", "`every` is missing"),
    ("{column: grade,", "{colum: grade,", "Did you mean 'column'?"),
    ("done: after", "don: after", "Did you mean 'done'?"),
    ("minimize:", "minimise:", "Did you mean 'minimize'?"),
    ("assets: 10", "step: 1 day", "also given on line 2"),
    # Unknown names
    ("initial: good", "initial: god", "Did you mean 'good'?"),
    ("{worn: 0.9,", "{warn: 0.9,", "Did you mean 'worn'?"),
    ("      worn:\n", "      wron:\n", "Did you mean 'worn'?"),
    ("{failed: 900}", "{faild: 900}", "Did you mean 'failed'?"),
    ("down: {pump: failed}", "down: {pump: fail}", "Did you mean 'failed'?"),
    ("down: {pump: failed}", "down: {pomp: failed}", "Did you mean 'pump'?"),
    ("sets: {pump: good}", "sets: {pump: Good}", "Did you mean 'good'?"),
    ("sets: {pump: good}", "sets: {site: dry}", "is not a component"),
    ("reads: pump", "reads: pumps", "Did you mean 'pump'?"),
    ("{good: 0.2}", "{goood: 0.2}", "Did you mean 'good'?"),
    ("do: repair", "do: repare", "Did you mean 'repair'?"),
    ("replaces: [repair]", "replaces: [repairs]", "Did you mean 'repair'?"),
    ("every: $period", "every: $peroid", "Did you mean 'period'?"),
    ("9 months", "9 moths", "Did you mean 'month'?"),
    ("0.3}}", "0.3}, drawn: each step}", "Did you mean 'each_step'?"),
    ("  alarm:", "  site:", "also the name of contexts.site"),
    ("[good, worn, failed]", "[good, worn, worn, failed]", "a name of its own"),
    # Numbers
    ("failed: 0.1}", "failed: 0.2}", "sum to 1.1"),
    ("wet: 0.3", "wet: 0.25", "sum to 0.95"),
    ("[0.5, 0.5]", "[0.5, 0.4]", "sum to 0.9"),
    ("{good: 0.2}", "{good: 0.6, failed: 0.6}", "at most 1"),
    ("{worn: 0.9, failed: 0.1}", "{worn: 1.1, failed: -0.1}", "from 0 to 1"),
    ("shape: 2", "shape: 0", "above 0"),
    ("shape: 2", "shape: .nan", "not a usable number"),
    ("then: 2}", "then: -2}", "0 or more"),
    ("cost: 100,", "cost: '1,000',", "no thousands separator"),
    ("cost: 100,", "cost: fit,", "give a number"),
    ("cost: 100,", "cost: 100 per day,", "cannot be a rate"),
    ("every: 1 year", "every: 0", "above 0"),
    ("delay: 1 month", "delay: -1", "0 or more"),
    ("horizon: 2 years", "horizon: 2 days", "0 steps"),
    ("step: 1 month", "step: 0 months", "positive number"),
    ("assets: 10", "assets: 0", "above 0"),
    ("4% per year", "4%", "4% per year"),
    ("format: 1", "format: 2", "upgrade"),
    # Gaps, cycles, and what may be read where
    (", {when: {site: wet}, then: {table: [0.5, 0.5]}}", "", "no case applies when site is wet"),
    (", {then: loud}", ", {when: {pump: worn}, then: loud}", "no case applies when pump is failed"),
    ("{pump: good}, then: quiet", "{alarm: silent}, then: quiet", "noise → alarm → noise"),
    ("reads: pump", "reads: pump\n    when: {visit: good}", "visit → visit", -3),
    ("delay: 1 month", "replaces: [renew]", "repair → renew → repair"),
    ("price: 40", "price: $price", "price → price", 23),
    ("initial: good", "initial: [{when: {noise: loud}, then: worn}, {then: good}]", "may read only contexts"),
    ("{site: dry}, then: {fixed", "{visit: good}, then: {fixed", "'visit' cannot be read here"),
    ("      worn:\n", "      failed:\n", "no state follows failed"),
    # Shapes and syntax
    ("down: {pump: failed}", "down: failed", "a condition such as"),
    ("{weibull: {scale: 9 months, shape: 2}}", "9 months", "expected"),
    ("[[summer, 6 months], [winter, 6 months]]", "[summer, winter]", "pairs"),
    ("    initial: good", "\tinitial: good", "not tabs"),
    ("initial: good", "initial: !!python/name:os.system ''", "Remove it"),
    # Formulas, policies and scenarios
    ("per_year(cost)", "per_year(costs)", "Did you mean 'cost'?"),
    ("per_year(cost) / 10", "__import__('os').getcwd()", "cannot be read"),
    ("mean(cost)", "meen(cost)", "Did you mean 'mean'?"),
    ("min(availability) >=", "min(availability) >", "<= or >="),
    ("    period: {from", "    periode: {from", "Did you mean 'period'?"),
    ("to: 4 months", "to: 4 days", "from"),
    ("dear: {price", "dear: {prise", "Did you mean 'price'?"),
    ("vary: {price", "vary: {prise", "Did you mean 'price'?"),
    ("total(cost)", "total(kost)", "Did you mean 'cost'?"),
    # Records
    ("file: visits.csv", "file: visit.csv", "Did you mean 'visits.csv'?"),
    ("unit: month", "unit: mont", "Did you mean 'month'?"),
    ("    visit: {column", "    visits: {column", "Did you mean 'visit'?"),
    ("B: worn", "B: warn", "Did you mean 'worn'?"),
    ("after_reading", "afterreading", "Did you mean 'after_reading'?"),
    ("{site: ground}", "{sight: ground}", "site"),
    ("record: {pump: failed}", "record: {pump: fail}", "Did you mean 'failed'?"),
]


@pytest.fixture
def study(tmp_path):
    def write(old="", new=""):
        assert not old or STUDY.count(old) == 1
        (tmp_path / "visits.csv").write_text(VISITS)
        (tmp_path / "pump.yaml").write_text(STUDY.replace(old, new), encoding="utf-8")
        return tmp_path / "pump.yaml"

    return write


def refusal(run):
    assert (run.status, run.out) == (2, ""), run.err
    return run.err


@pytest.mark.parametrize("command", ["check", "evaluate", "optimize", "fit"])
def test_the_study_without_mistakes_is_accepted(cli, study, command):
    assert cli(command, study()).status == 0


@pytest.mark.parametrize(
    "content",
    [
        STUDY.replace("\n", "\r\n").encode("utf-16"),
        ("# Pompe usée\n" + STUDY).replace("\n", "\r").encode("cp1252"),
        STUDY.replace(" ", "\u00a0").encode("utf-8-sig"),
        f"```yaml\n{STUDY}```\n".encode(),
    ],
    ids=["UTF-16", "code page", "no-break spaces", "code fence"],
)
def test_a_study_may_be_saved_or_pasted_in_any_ordinary_way(study, content):
    path = study()
    expected = maintlab.evaluate(path).series
    path.write_bytes(content)
    assert maintlab.evaluate(path).series.equals(expected)


@pytest.mark.parametrize("mistake", MISTAKES, ids=lambda mistake: mistake[1].strip() or f"no {mistake[0]}")
def test_a_mistake_is_refused_with_its_line_and_a_remedy(cli, study, mistake):
    old, new, said, *lines_away = mistake
    message = refusal(cli("check", study(old, new)))
    line = STUDY.count("\n", 0, STUDY.index(old)) + 1 + sum(lines_away)
    assert f"pump.yaml, line {line}:" in message
    assert said in message


@pytest.mark.parametrize(("key", "column"), [("time", "month"), ("column", "grade")])
def test_a_missing_column_is_refused_with_a_suggestion(cli, study, key, column):
    message = refusal(cli("check", study(f"{key}: {column}", f"{key}: {column}s")))
    assert f"visits.csv: There is no column '{column}s'. Did you mean '{column}'?" in message


def test_a_missing_study_is_refused_with_a_suggestion(cli, study):
    assert "Did you mean 'pump.yaml'?" in refusal(cli("evaluate", study().with_name("pumps.yaml")))


@pytest.mark.parametrize(
    "content", [b"", b"# nothing\n", b"- a\n", b"a,b\n1,2\n", b"\x89PNG\r\n\x1a\n\0\0", b"a: [1\n"]
)
def test_what_is_not_a_study_is_refused(cli, tmp_path, content):
    (tmp_path / "other.yaml").write_bytes(content)
    assert "other.yaml" in refusal(cli("check", tmp_path / "other.yaml"))


@pytest.mark.parametrize(
    ("setting", "said"),
    [("perod=2", "Did you mean 'period'?"), ("period", "missing"), ("period=soon", "not a duration")],
)
def test_a_bad_setting_is_refused(cli, study, setting, said):
    assert said in refusal(cli("evaluate", study(), "--set", setting))


def doubling(first, each):
    return "\n".join([f"  a0: {first}", *(f"  a{i + 1}: {each.format(i, i + 1)}" for i in range(30))])


PAST_A_LIMIT = {
    "size": ("assets: 10", "#" * 2_000_000, "check"),
    "values": ("price: 40", "price: [" + "1," * 400_000 + "]", "check"),
    "nesting": ("price: 40", "price: " + "[" * 50_000 + "]" * 50_000, "check"),
    "aliases": ("  price: 40", doubling("&a0 [1, 1]", "&a{1} [*a{0}, *a{0}]"), "check"),
    "an alias inside itself": ("price: 40", "price: &a [*a]", "check"),
    "parameters": ("  price: 40", "  price: $a30\n" + doubling("1", "[$a{0}, $a{0}]"), "check"),
    "figures": ("  spend: per_year(cost) / 10", doubling("1", "a{0} + a{0}"), "evaluate"),
    "steps": ("horizon: 2 years", "horizon: 1000000 years", "check"),
    "delay": ("delay: 1 month", "delay: 1000000 years", "check"),
    "range": ("to: 4 months}", "to: 4 months, by: 0.000000001}", "optimize"),
}


@pytest.mark.parametrize("limit", PAST_A_LIMIT)
def test_a_study_past_a_limit_is_refused(cli, study, limit):
    old, new, command = PAST_A_LIMIT[limit]
    assert "limit" in refusal(cli(command, study(old, new)))


def test_too_large_a_grid_is_refused(cli, study):
    path = study("to: 4 months}", "to: 4000 months}\n    price: {from: 1, to: 4000}")
    assert "limit of 2,000,000 policies" in refusal(cli("optimize", path, "--search", "grid"))


def test_too_many_joint_states_are_refused_by_the_exact_method(cli, tmp_path):
    parts = [f"part{i}" for i in range(40)]
    wear = "{states: [good, failed], wear: {good: {stay: {weibull: {scale: 300, shape: 2}}}}}"
    (tmp_path / "big.yaml").write_text(f"""
        format: 1
        step: 1 day
        horizon: 1000
        components: {{{", ".join(f"{part}: {wear}" for part in parts)}}}
        actions: {{renew: {{sets: {{{", ".join(f"{part}: {{good: 0.5, same: 0.5}}" for part in parts)}}}}}}}
        rules: [{{when: {{at_least: 3, of: [{", ".join(parts)}], are: failed}}, do: renew}}]
    """)
    assert "limit" in refusal(cli("evaluate", tmp_path / "big.yaml", "--method", "exact"))


@pytest.mark.parametrize("seed", seeds(28))
def test_a_damaged_study_gives_a_result_or_a_refusal(cli, seed, tmp_path):
    path = damaged_study(seed, tmp_path)
    assert cli("check", path).status in (0, 2)
    if answers_or_refuses(maintlab.evaluate, path):
        answers_or_refuses(partial(maintlab.optimize, budget=8), path)


@pytest.mark.parametrize("seed", seeds(20))
def test_damaged_records_give_a_result_or_a_refusal(seed, tmp_path):
    answers_or_refuses(maintlab.fit, damaged_records(seed, tmp_path))


@pytest.fixture(scope="module")
def validator():
    jsonschema.Draft202012Validator.check_schema(json_schema())
    return jsonschema.Draft202012Validator(json_schema())


def as_json(value):
    """Keys as text, which is how an editor shows YAML to a schema."""
    if isinstance(value, dict):
        return {str(key): as_json(item) for key, item in value.items()}
    return [as_json(item) for item in value] if isinstance(value, list) else value


def test_the_schema_accepts_valid_studies(validator):
    folders = [folder for folder in (files("maintlab") / "examples").iterdir() if folder.is_dir()]
    texts = [STUDY, *(path.read_text() for folder in folders for path in folder.glob("*.yaml"))]
    studies = [YAML(typ="safe").load(text) for text in texts]
    studies += [random_study(seed) for seed in seeds(20)]
    studies += [with_unknowns(random_records(seed, assets=0)[0], seed) for seed in seeds(20)]
    for study in studies:
        validator.validate(as_json(study))


@pytest.mark.parametrize(("old", "new"), [("horizon:", "horizn:"), ("weibull:", "weibul:"), ("stress:", "stres:")])
def test_the_schema_refuses_misspelt_keys(validator, old, new):
    assert not validator.is_valid(as_json(YAML(typ="safe").load(STUDY.replace(old, new))))
