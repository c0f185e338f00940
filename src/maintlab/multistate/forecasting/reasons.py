"""Why each asset stands where it does on the worklist, and its own records."""

from collections.abc import Callable, Iterator
from functools import reduce

import numpy as np
import pandas as pd

from maintlab.core.rounding import about
from maintlab.multistate.forecasting.today import last_reading
from maintlab.multistate.inference.beliefs import Beliefs
from maintlab.multistate.model.asset import Model
from maintlab.multistate.model.covariates import log_ratios
from maintlab.multistate.records.histories import Histories

# A hazard ratio beyond this, either way, is worth a mention; so is a hidden class this likely.
_NOTABLE, _LIKELY = 1.3, 0.75


def reasons(
    model: Model, histories: Histories, now: np.ndarray, beliefs: Beliefs, likeliest: dict[str, np.ndarray]
) -> np.ndarray:
    """For each asset: what was last read and for how long, any work since, and what makes it wear fast or slowly."""
    clauses = [*_readings(model, histories, now), _work(model, histories, now)]
    clauses += [*_speeds(model, beliefs, likeliest), *_classes(model, beliefs)]
    joined = reduce(np.add, (np.where(clause == "", "", "; " + clause) for clause in clauses))
    return np.array([text[2:] or "never inspected" for text in joined], dtype=object)


def _worded(words: Callable[..., str], *columns: np.ndarray) -> np.ndarray:
    """`words` of each asset's values. A large fleet has few distinct ones."""
    codes, rows = pd.MultiIndex.from_arrays(columns).factorize()
    return np.array([words(*row) for row in rows], dtype=object)[codes]


def _span(model: Model, steps: int) -> str:
    return model.clock.text(steps, model.clock.readable_unit(steps), 3 if model.clock.days else 9)


def _ago(model: Model, steps: int) -> str:
    return f"{_span(model, steps)} ago" if steps > 0 else "just now"


def _labels(model: Model, histories: Histories, name: str) -> np.ndarray:
    """The words for each code of a reading or a context; the last, for -1, is empty."""
    labels = model.labels[name]
    sets = histories.one_of.get(name) or [(code,) for code in range(len(labels))]
    return np.array([*(" or ".join(labels[code] for code in codes) for codes in sets), ""], dtype=object)


def _readings(model: Model, histories: Histories, now: np.ndarray) -> Iterator[np.ndarray]:
    for name, codes in histories.readings.items():
        last, read = last_reading(histories, codes), np.flatnonzero(codes >= 0)
        opens = (np.diff(codes[read], prepend=-1) != 0) | (np.diff(histories.asset[read], prepend=-1) != 0)
        first, before = last.copy(), np.full(len(last), -1)
        first[histories.asset[read[opens]]] = read[opens]
        # A worse reading just before this run, with no work since, casts doubt on it.
        earlier = np.append(-1, read)[np.searchsorted(read, first)]
        is_own = (earlier >= 0) & (histories.asset[earlier] == np.arange(len(last)))
        doubts = is_own & (codes[earlier] > codes[last]) & (histories.step[earlier] > _last_work(histories)[0])
        before[doubts] = codes[earlier[doubts]]

        def words(label: str, ago: int, since: int, worse: str, name: str = name) -> str:
            lasting = f", unchanged for {_span(model, since - ago)}" if since > ago else ""
            subject = f"{name} " if len(histories.readings) > 1 else ""
            doubt = worse and f", but '{worse}' before"
            return label and f"{subject}read '{label}' {_ago(model, ago)}{lasting}{doubt}"

        labels, ago = _labels(model, histories, name), now - histories.step[[last, first]]
        yield _worded(words, labels[np.where(last < 0, -1, codes[last])], *ago, labels[before])


def _last_work(histories: Histories) -> np.ndarray:
    """The step (0 for none) and the action of each asset's latest work."""
    found, work = np.zeros((2, len(histories.assets)), dtype=np.int64), histories.work
    asset, *latest = work[np.argsort(work[:, 1], kind="stable")].T
    found[:, asset] = latest
    return found


def _work(model: Model, histories: Histories, now: np.ndarray) -> np.ndarray:
    """The latest work, if no reading has followed it."""
    step, action = _last_work(histories)
    last = last_reading(histories, np.where(histories.is_read, 0, -1))
    is_news, names = (step > 0) & ((last < 0) | (step >= histories.step[last])), list(model.actions)
    return _worded(
        lambda code, ago: f"'{names[code]}' done {_ago(model, ago)}" if ago >= 0 else "",
        action,
        np.where(is_news, now - step, -1),
    )


def _speeds(model: Model, beliefs: Beliefs, likeliest: dict[str, np.ndarray]) -> Iterator[np.ndarray]:
    """The hazard ratio in the likeliest state against a typical asset, and what accounts for most of it."""
    if not model.differs:
        return
    count = len(beliefs.now)
    typical = {name: np.full(count, attribute.typical) for name, attribute in model.attributes.items()}
    usual_age = np.full(count, np.mean(beliefs.age))
    alone = {name: log_ratios(model, typical | {name: beliefs.attributes[name]}, usual_age) for name in typical}
    alone["age"], base = log_ratios(model, typical, beliefs.age), log_ratios(model, typical, usual_age)
    for name, part in model.components.items():
        effects = np.zeros((len(alone), count))
        for state in part.wear:
            inside = likeliest[name] == part.states.index(state)
            effects[:, inside] = [(each[name, state] - base[name, state])[inside] for each in alone.values()]
        total = effects.sum(axis=0)

        def words(tenths: int, cause: str, subject: str = f"{name} " if len(model.components) > 1 else "") -> str:
            ratio = np.exp(abs(tenths) / 10)
            speed = f"{about(ratio, ratio)} times as {'fast' if tenths > 0 else 'slowly'}"
            return f"{subject}wears {speed} as is typical, mostly for its {cause}" if ratio >= _NOTABLE else ""

        causes = np.array(list(alone), dtype=object)[np.argmax(effects * np.sign(total), axis=0)]
        yield _worded(words, np.round(10 * np.clip(total, -20, 20)).astype(int), causes)


def _classes(model: Model, beliefs: Beliefs) -> Iterator[np.ndarray]:
    """A class that the asset's history makes likely, though most of the fleet is not in it."""
    for (name, label), chances in beliefs.contexts.items():
        if model.contexts[name].hidden and chances.mean() < _LIKELY - 0.1:
            yield np.where(chances >= _LIKELY, f"its history suggests the '{label}' class", "").astype(object)


def history_of(model: Model, histories: Histories) -> pd.DataFrame:
    """The records of one asset, a row for each step that has a reading or work."""
    visits = {
        name: _labels(model, histories, name)[codes]
        for name, codes in {**histories.readings, **histories.contexts}.items()
    }
    frame = pd.DataFrame({**visits, **histories.attributes, "row": histories.row}, index=histories.step)
    names = np.array(list(model.actions), dtype=object)[histories.work[:, 2]]
    work = pd.Series(names, index=histories.work[:, 1], dtype=object).groupby(level=0).agg(", ".join)
    times = pd.Series(histories.time, index=histories.step).reindex(frame.index.union(work.index))
    times = times.fillna(pd.Series(histories.origin[0] + (times.index - 1) * histories.step_length, times.index))
    frame = frame.reindex(times.index).fillna(dict.fromkeys(visits, ""))
    frame.insert(0, "time", histories.written(times.to_numpy()))
    frame.insert(1 + len(histories.readings), "work", work.reindex(times.index).fillna(""), allow_duplicates=True)
    return frame.assign(row=frame["row"].replace(0, np.nan).astype("Int64")).reset_index(drop=True)
