"""Seeded damage to studies and records, and the promise that it must not break: a result or an InputError."""

import json
import math
import random
import re
import warnings

import maintlab
from tests.multistate.oracles.random_records import random_records, with_unknowns, write_case
from tests.multistate.oracles.random_studies import places, random_study, unshared, write_study

NUMBERS = [0, -1, 1, 2, 0.5, 1e-300, 1e-12, 1e-6, 1e3, 1e9, 1e30, 1e99, 1e308, math.inf, math.nan, 0.999999999999]
WORDS = ["", " ", "fit", "same", "skipped", "came_from", "fit_neighbours", "$nothing", "$", "part_a", "visit", "act0"]
WORDS += ["1,5", "3 fortnights", "5 per day", "per", "100%", "2020-01-31", "<b>[/x]{0}%s", "a.b", "é\u202e", "\0", True]
WORDS += ["mean(cost", "1/0", "mean(cost)/0", "long_run_mean(cost)", "long_run_mean(hazard)", "final(reliability)"]
SHAPES = [None, [], {}, [[]], [{}], [None], {"a": None}, [{"then": 1}], {"fixed": 1}, {"table": []}, ["fit", "fit"]]


def mutate(study, rng):
    """Make one or two changes in place. Half are of numbers, which most often leave a study valid but extreme."""
    for _ in range(rng.choice([1, 1, 2])):
        spots = [(box, key) for box, key, _ in places(study)]
        numeric = [(box, key) for box, key in spots if re.match(r"\d", str(box[key]))] or spots
        kind = rng.random()
        box, key = rng.choice(numeric if kind < 0.45 else spots)
        if kind < 0.45:
            unit = str(box[key]).partition(" ")[2]
            box[key] = f"{rng.choice(NUMBERS)} {unit}" if unit else rng.choice(NUMBERS)
        elif kind < 0.7:
            box[key] = unshared(rng.choice(WORDS + SHAPES))
        elif kind < 0.8:
            del box[key]
        elif kind < 0.92 or isinstance(box, list):
            other, its_key = rng.choice(spots)
            box[key] = unshared(other[its_key])
        else:
            box[rng.choice([rng.choice(WORDS), rng.choice(spots)[1]])] = box.pop(key)


def mutate_text(path, rng):
    text = path.read_bytes()
    at = rng.randrange(len(text))
    junk = rng.choice([b"", b"", *b": - [ } &a *a ! ' \" # ; , ? | \\ \xff \0".split(), b"\t", b"\n", b" ", b"\n---\n"])
    path.write_bytes(text[:at] + junk + text[at + rng.choice([0, 1, 1, 20, len(text)]) :])


def mutate_rows(rows, rng):
    for _ in range(rng.choice([1, 1, 3])):
        row, column, kind = rng.choice(rows), rng.choice(list(rows[0])), rng.random()
        if kind < 0.35:
            row[column] = rng.choice([None, *NUMBERS, *(word for word in WORDS if word != "\0")])
        elif kind < 0.7:
            row[column] = rng.choice(rows)[column]
        elif kind < 0.8:
            rows.append(row | {column: rng.choice(rows)[column]})
        elif kind < 0.9:
            del rows[rng.randint(1, len(rows)) :]
        else:
            cell = rng.choice([None, row[column]])
            for one in rows:
                one[column] = cell


def damaged_study(seed, folder):
    rng = random.Random(seed)
    study = random_study(seed, finite=rng.random() < 0.3)
    if rng.random() < 0.1:
        mutate_text(write_study(study, folder / "study.yaml"), rng)
    else:
        mutate(study, rng)
        write_study(study, folder / "study.yaml")
    return folder / "study.yaml"


def damaged_records(seed, folder):
    rng = random.Random(seed)
    study, rows = random_records(seed, assets=2)
    kind = rng.random()
    if kind < 0.5:
        mutate_rows(rows, rng)
    path = write_case(study, rows, folder)
    if 0.5 <= kind < 0.6:
        mutate_text(next(folder.glob("records.*")), rng)
    elif 0.6 <= kind < 0.9:
        mutate(study["records"] if kind < 0.8 and isinstance(study["records"], dict) else study, rng)
    return write_study(with_unknowns(study, seed) if kind >= 0.9 or rng.random() < 0.2 else study, path)


def answers_or_refuses(job, path):
    """Whether the job gave a result. Anything but a printable result or a refusal with a remedy is a fault."""
    with warnings.catch_warnings(action="error", category=RuntimeWarning):
        try:
            result = job(path)
            found = result.to_dict()
        except maintlab.InputError as error:
            assert error.cause and error.remedy
            return False
        json.dumps(found, allow_nan=False)
        assert not re.search(r"\bnan\b", result.summary())
        assert not any(box[key] is None for box, key, _ in places(found.get("series")))
        assert found.get("loglik", 0) is not None
    return True
