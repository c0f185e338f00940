"""Seeded records for random studies, drawn from the naive model so that every history is possible.

study, rows = random_records(7)
path = write_case(study, rows, tmp_path)
"""

import csv
import random
from datetime import date, timedelta
from fractions import Fraction

import openpyxl

from tests.multistate.oracles.naive import Joint, Naive, states_of
from tests.multistate.oracles.naive_syntax import DAYS, amount, holds, label, listed
from tests.multistate.oracles.random_studies import move_to_parameters, places, random_study, write_study


def random_records(seed, assets=3):
    """A study with `records`, and its rows as dicts by column, with None for an empty cell."""
    rng = random.Random(seed)
    study = random_study(seed, parameters=False)
    first = next(iter(study["components"]))
    study.setdefault("inspections", {})["visit"] = {"every": 2, "reads": first}
    study["records"] = describe_records(study, rng)
    naive = Naive(study)
    rows = [row for asset in range(assets) for row in rows_of(naive, f"00{asset}", rng)]
    if rng.random() < 0.3:
        rng.shuffle(rows)
    move_to_parameters(study, rng)
    return study, rows


def describe_records(study, rng):
    first, component = next(iter(study["components"].items()))
    states = component["states"]
    readings = {name: {"column": f"{name} result"} for name in study["inspections"] if rng.random() < 0.7}
    readings["visit"] = {"column": "grade"} | rng.choice(
        [
            {},
            {"labels": {f"G{i}": state for i, state in enumerate(states)} | {"N": "skipped"}},
            {"ranges": {state: [10 * i, 10 * i + 9] for i, state in enumerate(states)}},
        ]
    )
    records = {"file": "records.csv", "asset": "asset", "time": "time", "readings": readings}
    if study["step"] in ("1 day", "1000 km") or rng.random() < 0.7:
        records["unit"] = study["step"].split()[1].removesuffix("s")
        records |= rng.choice([{}, {"began": 0}, {"began": "built"}])
    else:
        records |= rng.choice([{}, {"began": "built"}])
    form = rng.random()
    if study["step"] == "1 year" and form > 0.6:
        records |= {"layout": "wide", "unit": "year"} | ({"began": "built"} if "began" in records else {})
    elif form < 0.05:
        records |= {"file": "records.xlsx", "sheet": "visits"}
    elif form < 0.2:
        records |= {"encoding": "cp1252", "decimal": "comma", "dates": "day-first"}
    if "actions" in study and rng.random() < 0.85:
        labels = {"labels": {f"Job {name}": name for name in study["actions"]} | {"Idle": "skipped"}}
        done = rng.choice([{}, {"done": "after_reading"}, {"done": "before_reading"}])
        records["actions"] = {"column": "work", **rng.choice([{}, labels]), **done}
    drawn = [name for name, context in study.get("contexts", {}).items() if "values" in context]
    if given := {name: f"{name} seen" for name in drawn if rng.random() < 0.5}:
        records["contexts"] = given
    if rng.random() < 0.25:
        records["entered_on_record"] = {first: rng.choice([states[-1], states[-1:], states[1:]])}
        keep_entries_plain(study, first, readings)
    return records


def keep_entries_plain(study, first, readings):
    # The naive model tells which records date an entry only for plain inspections and effects.
    for name, inspection in study["inspections"].items():
        if "when" in inspection or inspection.get("reads") not in study["components"]:
            readings.pop(name, None)
    for action in study.get("actions", {}).values():
        if isinstance(action.get("sets", {}).get(first), list):
            action["sets"][first] = action["sets"][first][0]["then"]


def draw(pairs, rng):
    values, weights = zip(*pairs, strict=True)
    return rng.choices(values, weights)[0]


def walk(naive, rng):
    """One asset's visits: (step, the values of all variables, the action that the row names)."""
    records = naive.records
    late = records.get("actions", {}).get("done") == "before_reading"
    dated = {(name, label(x)) for name, states in records.get("entered_on_record", {}).items() for x in listed(states)}
    joint, before, owed, seen = draw(naive.start().items(), rng), set(), None, False
    last = rng.randint(2, naive.horizon)
    for t in range(1, last + 1):
        now = set(zip(naive.components, states_of(joint), strict=True))
        needed = owed or t == last or (t == 1 and "began" not in records) or (now - before) & dated
        visited = needed or rng.random() < 0.4
        used = {name for name in records["readings"] if visited and (name == "visit" or rng.random() < 0.7)}

        def inspect(name, values, used=used):
            carried_out = name in used and holds(naive.inspections[name].get("when", {}), values)
            return naive.report(name, values) if carried_out else {"skipped": 1.0}

        values = draw(naive.situations(joint.contexts, states_of(joint), inspect), rng)
        first, seen = visited and not seen, seen or visited
        acts = "actions" in records and (seen if late else visited) and rng.random() < 0.35
        action = rng.choice(list(naive.actions)) if acts else None
        if visited:
            # A first row may name an action done before its reading, which must then play no part.
            yield t, values, owed if late and not first else action
        contexts = draw(naive.draw_contexts(t + 1, joint.contexts).items(), rng)
        parts = draw(naive.moves(joint, naive.pressures(values, {action}), contexts), rng)
        joint, before, owed = Joint(contexts, parts), now, action if late else None


def rows_of(naive, asset, rng):
    records = naive.records
    unit = Fraction(DAYS.get(records.get("unit", "day"), 1))
    step = amount(naive.study["step"]) / unit
    wide = "layout" in records
    origin = 0 if records.get("began") == 0 else rng.randint(1, 30) + 1980 * wide

    def moment(steps):
        when = origin + steps * step
        return round(float(when), 4) if "unit" in records else date(2001, 1, 1) + timedelta(days=round(when))

    def cell(source, value):
        if "ranges" in source:
            return next(rng.randint(*span) for name, span in source["ranges"].items() if label(name) == value)
        words = [word for word, name in source.get("labels", {}).items() if label(name) == value]
        return words[0] if words else None if value == "skipped" else value

    rows, before = [], (None, None)
    for t, values, action in walk(naive, rng):
        off = 0 if wide or t == 1 or rng.random() < 0.5 else Fraction(rng.randint(-35, 25), 100)
        if before[0] == t - 1 and before[1] != values["visit"] and not wide and rng.random() < 0.3:
            off = Fraction(-6, 10)  # on the step of a different reading, from which it must move on
        row, before = {"asset": asset, "time": moment(t - 1 + off)}, (t, values["visit"])
        row |= {"built": moment(0)} if records.get("began") == "built" else {}
        row |= {source["column"]: cell(source, values[name]) for name, source in records["readings"].items()}
        row |= {column: values[name] for name, column in records.get("contexts", {}).items()}
        row |= {"work": cell(records["actions"], action or "skipped")} if "actions" in records else {}
        rows.append(row)
        if rng.random() < 0.1 and not wide:
            rows.append(row | {"time": moment(t - 1 + Fraction(3, 10))} | ({"work": None} if "work" in row else {}))
    return rows


def with_unknowns(study, seed):
    """Replace up to three things in a study by `fit`, in the ways that the format allows."""
    rng = random.Random(seed)
    options = []
    for box, key, path in places(study):
        value = box[key]
        if path[0] not in ("components", "inspections", "actions", "contexts") or len(path) < 3 or "$" in str(value):
            continue
        if key in ("scale", "shape", "mean", "median", "sigma", "leave", "weibull", "gamma", "exponential", "stay"):
            options.append((box, key, "fit"))
        elif key == "table":
            options.append((box, key, rng.choice(["fit", ["fit"] * (len(value) + 1)])))
        elif key == "initial" or (key == "stress" and not isinstance(value, list)):
            options.append((box, key, "fit"))
        elif key == "errors":
            options.append((box, key, "fit_neighbours"))
        elif "errors" in path and not isinstance(value, dict):
            options.append((box, key, "fit"))
        elif isinstance(value, dict) and (key in ("to", "values", "reports") or path[-2] == "sets"):
            options.append((box, key, dict.fromkeys(value, "fit")))
    for box, key, unknown in rng.sample(options, min(3, len(options))):
        box[key] = unknown
    return study


def by_year(rows):
    assets = {}
    for row in rows:
        for column, cell in row.items():
            name = column if column in ("asset", "built") else f"{column} {row['time']}".removesuffix(".0")
            assets.setdefault(row["asset"], {}).update({name: cell} if column != "time" else {})
    return list(assets.values())


def write_case(study, rows, folder):
    """Write the study and its records as the study describes them. Returns the study's path."""
    records = Naive(study).records
    rows = by_year(rows) if "layout" in records else rows
    columns = list(dict.fromkeys(column for row in rows for column in row))
    table = [columns, *([row.get(column) for column in columns] for row in rows)]
    if "sheet" in records:
        book = openpyxl.Workbook()
        book.active.append(["notes"])
        sheet = book.create_sheet(records["sheet"])
        for row in table:
            sheet.append(row)
        book.save(folder / records["file"])
    else:
        french = "decimal" in records

        def text(cell):
            if french and isinstance(cell, date):
                return cell.strftime("%d/%m/%Y")
            return str(cell).replace(".", ",") if french and isinstance(cell, float) else cell

        with open(folder / records["file"], "w", newline="", encoding=records.get("encoding", "utf-8")) as file:
            csv.writer(file, delimiter=";" if french else ",").writerows([map(text, row) for row in table])
    return write_study(study, folder / "study.yaml")
