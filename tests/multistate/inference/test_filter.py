"""The fewest readings are set aside, the same ones by every command, and they add nothing to the likelihood."""

import itertools
import random

import numpy as np
import pandas as pd
import pytest

import maintlab
from maintlab.multistate.inference.contradictions import screen
from maintlab.multistate.inference.evidence import evidence_of
from maintlab.multistate.inference.filtering import Filter
from maintlab.multistate.records.histories import read_histories
from maintlab.multistate.study import parsed
from maintlab.multistate.study.study import study_from_text
from tests.multistate.oracles.naive_likelihood import NaiveLikelihood

STUDY = {
    "format": 1,
    "step": "1 year",
    "horizon": 20,
    "records": {"asset": "id", "time": "year", "unit": "year", "began": 0, "readings": {"look": {"column": "grade"}}},
    "components": {
        "part": {
            "states": [*"abcde"],
            "wear": {state: {"stay": {"weibull": {"scale": 3, "shape": 1.5}}} for state in "abcd"},
        }
    },
    "down": {"part": "e"},
    "inspections": {"look": {"every": 1, "reads": "part", "errors": {"a": {"b": 0.1}}}},
}
LOADED = study_from_text(str(STUDY), "study.yaml")
MODEL = parsed(LOADED).model


def rows_of(*histories):
    return [
        {"id": f"{asset:03}", "year": year, "grade": None if grade == "-" else grade}
        for asset, grades in enumerate(histories)
        for year, grade in enumerate(grades)
    ]


def without(grades, years):
    return "".join("-" if year in years else grade for year, grade in enumerate(grades))


def test_no_fewer_readings_would_do():
    rng, naive = random.Random(0), NaiveLikelihood(STUDY)
    histories = ["".join(rng.choices("abcde-", k=5)) for _ in range(25)]
    lost = screen(MODEL, read_histories(LOADED, pd.DataFrame(rows_of(*histories))), refuse=False).lost.reshape(-1, 5)
    for grades, aside in zip(histories, lost, strict=True):
        choices = (years for size in range(6) for years in itertools.combinations(range(5), size))
        fewest = next(years for years in choices if naive.log_likelihood(rows_of(without(grades, years))) > -np.inf)
        assert aside.sum() == len(fewest), grades
        assert naive.log_likelihood(rows_of(without(grades, np.flatnonzero(aside)))) > -np.inf, grades


def test_a_belief_rests_on_the_fewest_set_aside_so_far():
    def predictions(*histories):
        records = read_histories(LOADED, pd.DataFrame(rows_of(*histories)))
        evidence = evidence_of(MODEL, MODEL, records, records.lengths)
        follower = Filter(evidence, doubtful=np.ones(len(histories), dtype=bool))
        return follower.predict(follower.ask("look", evidence.bounds[1:] - 1), 5)

    assert predictions("aaaeaa", "abcaaaa") == pytest.approx(predictions("aaa-aa", "ab-aaaa"), abs=1e-12)


def test_every_command_sets_aside_the_same_reading(tmp_path):
    sound = ["aabbc"] * 60
    records, clean = (pd.DataFrame(rows_of(odd, *sound)) for odd in ("aaeaa", "aa-aa"))
    fit = maintlab.fit(LOADED, records=records)
    assert fit.set_aside == 1
    assert fit.loglik == pytest.approx(NaiveLikelihood(STUDY).log_likelihood(rows_of("aa-aa", *sound)))
    assert "compare them only" in fit.summary()
    (notice,) = (notice for notice in fit.notices if "set aside" in notice)
    listed = maintlab.worklist(LOADED, records=records)
    assert list(listed.assets["risk"]) == pytest.approx(list(maintlab.worklist(LOADED, records=clean).assets["risk"]))
    watched = maintlab.watch(LOADED, tmp_path, records=records)
    for result in (listed, watched, maintlab.query(LOADED, asset="000", records=records)):
        assert notice in result.notices


def test_a_sudden_bad_grade_is_set_aside_yet_heads_the_worklist():
    result = maintlab.worklist(
        LOADED, records=pd.DataFrame(rows_of(*["aabbc"] * 60, "aaaae", "abcda", *["aabbc"] * 60))
    )
    rows = result.assets.set_index("asset")
    assert list(rows.index[:2]) == ["060", "061"]
    assert rows.at["060", "risk"] == 1 and rows["check_records"].sum() == 2
    assert "The latest reading of '060', '061'" in " ".join(result.notices)
