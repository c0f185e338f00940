"""From a column of grades to states, best first: the order of the grades, ranges of a score, and rare grades merged."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from maintlab.core.errors import InputError, ambiguity, suggest
from maintlab.core.wording import option
from maintlab.tables import label_key
from maintlab.tables.cells import listed, quoted
from maintlab.tables.vocabulary import folded
from maintlab.workflows.draft.columns import MAX_GRADES, Panel, Profile
from maintlab.workflows.draft.labels import GRADE_RANKS, NOT_RATED, ROMAN, safe_names

MAX_STATES = 7
_BAND_NAMES = {2: ["good", "poor"], 3: ["good", "fair", "poor"], 4: ["good", "fair", "poor", "very_poor"]}
_BAND_NAMES[5] = ["very_good", *_BAND_NAMES[4]]
_CODES_FOR_MISSING = (-999, -99, -9, -1, 99, 999, 9999)


@dataclass(frozen=True, eq=False)
class Scale:
    """`state` gives each row's index in `states`, or -1. `labels` maps the file's words; `ranges` cuts its scores.

    `level` is each row's grade or score before any is merged or cut, rising with wear. `noisy` is false for scores
    that rise by too much for a slip in reading.
    """

    states: list[str]
    state: np.ndarray
    labels: dict[str, str]
    ranges: dict[str, tuple[float, float]]
    level: np.ndarray
    noisy: bool
    notices: list[str]


def scale_of(
    column: Profile,
    panel: Panel,
    worked: np.ndarray,
    best: str | None,
    order: Sequence[str] | None,
    not_rated: Sequence[str] | None,
) -> Scale:
    """`worked` marks the rows with recorded work, around which moves say nothing about wear."""
    labels, notices = column.labels, list[str]()
    counts = np.bincount(column.codes[column.codes >= 0], minlength=len(labels))
    numbers = _numbers(column)
    keys = set(map(label_key, not_rated or ()))
    excluded = np.array([label_key(label) in keys for label in labels], dtype=bool)
    if (
        not_rated is None
        and (why := _why_zero_is_no_grade(column, numbers, counts, panel))
        and "0" not in (order or ())
    ):
        excluded |= numbers == 0
        remedy = f"If it is a grade, give {option('not_rated', 'none')}."
        notices.append(f"{counts[numbers == 0].sum():,} grades of 0 are read as not rated, since {why}. {remedy}")
    if order is not None:
        position = _as_listed(column, order, excluded)
    else:
        position = _directed(column, *_positions(column, numbers, counts, panel, worked, excluded), best, panel, worked)
    rated = ~np.isnan(position)
    if len(np.unique(position[rated])) < 2:
        cause = f"Column {quoted(column.name)} holds fewer than two grades, so it shows no wear"
        raise InputError(cause, f"Name another with {option('grade')}", column.table.name)
    unrated = {labels[code]: "skipped" for code in np.flatnonzero(~rated)}
    if unrated and not (notices and len(unrated) == 1):
        notices.append(
            f"{counts[~rated].sum():,} records with {listed(list(unrated))} for a grade count as not inspected. "
            "If those are grades, map them under `labels`."
        )
    is_score = order is None and rated.sum() > MAX_GRADES and not np.isnan(numbers[rated]).any()
    if is_score:
        edges = _edges(numbers[rated], counts[rated])
        band = np.searchsorted(edges[1:-1], numbers, side="right")
        flipped = bool(position[rated][numbers[rated].argmax()] < position[rated][numbers[rated].argmin()])
        level, size = len(edges) - 2 - band if flipped else band, len(edges) - 1
    else:
        level, size = np.searchsorted(np.unique(position[rated]), position), len(np.unique(position[rated]))
    groups = _merged(np.bincount(level[rated], counts[rated], size))
    state = np.where(rated, np.searchsorted([group[-1] for group in groups], level), -1)
    by_row, uncut = column.by_row(state, -1), column.by_row(position, np.nan)
    if is_score:
        states, edges = _BAND_NAMES[len(groups)], edges[::-1] if flipped else edges
        ends = [(edges[group[0]], edges[group[-1] + 1]) for group in groups]
        notices.append("The scores were cut into ranges at round numbers. Put your own thresholds under `ranges`.")
        ranges = {name: (min(pair), max(pair)) for name, pair in zip(states, ends, strict=True)}
        return Scale(states, by_row, unrated, ranges, uncut, _is_noisy(uncut, by_row, panel, worked), notices)
    ranked = [code for code in np.argsort(position, kind="stable") if rated[code]]
    members = [[labels[code] for code in ranked if state[code] == index] for index in range(len(groups))]
    spellings = [list({label_key(label): label for label in group}.values()) for group in members]
    titles = [group[0] if len(group) == 1 else f"{group[0]} to {group[-1]}" for group in spellings]
    states = safe_names(titles, "grade")
    for name, group, levels in zip(states, spellings, groups, strict=True):
        if len(levels) > 1:
            notices.append(f"Grades {listed(group)} share the state {name}: rare grades are merged.")
    return Scale(
        states, by_row, {labels[code]: states[state[code]] for code in ranked} | unrated, {}, uncut, True, notices
    )


def _give_order() -> str:
    return f"List the grades from best to worst, as in {option('order', ['A', 'B', 'C'])}"


def _numbers(column: Profile) -> np.ndarray:
    """The value of each label; NaN for a word."""
    rows = np.flatnonzero(column.by_row(column.numeric, False))
    numbers = np.full(len(column.labels), np.nan)
    if rows.size:
        numbers[column.codes[rows]] = column.table.take(rows).numbers(column.name)
    return numbers


def _directed(
    column: Profile, position: np.ndarray, has_direction: bool, best: str | None, panel: Panel, worked: np.ndarray
) -> np.ndarray:
    """The positions, rising with wear."""
    if has_direction and best is not None:
        raise InputError(f"The grades in {quoted(column.name)} have no high or low end", _give_order())
    rising = has_direction or (best == "low" if best else _rises_with_wear(column, position, panel, worked))
    return position if rising else -position


def _is_code_for_missing(numbers: np.ndarray) -> np.ndarray:
    coded = np.isin(numbers, _CODES_FOR_MISSING)
    others = numbers[~coded & ~np.isnan(numbers)]
    if others.size:
        below = others.min() - np.ptp(others) if others.min() < 0 else 0
        coded &= (numbers > 2 * abs(others.max())) | (numbers < below)
    return coded


def _why_zero_is_no_grade(column: Profile, numbers: np.ndarray, counts: np.ndarray, panel: Panel) -> str | None:
    """A true 0 is reached through the grades next to it, or by a failure after which the asset is not as before."""
    others = (numbers != 0) & ~np.isnan(numbers) & ~_is_code_for_missing(numbers)
    if not (numbers == 0).any() or others.sum() < 2 or numbers[others].min() < 0:
        return None
    lowest, highest = np.quantile(np.repeat(numbers[others], counts[others]), [0.01, 0.99])
    value = column.by_row(np.where(others | (numbers == 0), numbers, np.nan), np.nan)
    before, after = panel.pairs(value > 0)
    zeros = np.zeros(len(value))
    zeros[panel.order] = np.cumsum(value[panel.order] == 0)
    across = zeros[after] > zeros[before]
    start, end = value[before[across]], value[after[across]]
    if is_score := others.sum() > MAX_GRADES:
        as_before = (start > 0.25 * highest) & (end < np.maximum(start + 0.1 * highest, 0.85 * highest))
    else:
        as_before = (start > lowest) & (np.abs(end - start) <= np.diff(np.unique(numbers[others])).min(initial=highest))
    if across.sum() >= 3:
        return "assets come back from it much as they were" if as_before.mean() > 0.5 else None
    return "few scores are near it" if is_score and lowest > 0.25 * highest else None


def _is_noisy(score: np.ndarray, state: np.ndarray, panel: Panel, worked: np.ndarray) -> bool:
    """Whether a fair share of the rises into a better state are no larger than the usual change of a score."""
    before, after = panel.pairs(state >= 0)
    change, plain = score[after] - score[before], ~worked[before] & ~worked[after]
    rises, falls = -change[plain & (state[after] < state[before])], change[plain & (change > 0)]
    return bool(rises.size and falls.size and np.mean(rises <= np.quantile(falls, 0.9)) > 0.25)


def _as_listed(column: Profile, order: Sequence[str], excluded: np.ndarray) -> np.ndarray:
    places = {label_key(grade): place for place, grade in enumerate(order)}
    if len(places) < len(order):
        raise InputError(f"A grade is listed twice in {option('order')}", _give_order())
    for label, is_excluded in zip(column.labels, excluded, strict=True):
        if label_key(label) not in places and not is_excluded and not NOT_RATED.fullmatch(folded(label)):
            cause = f"Column {quoted(column.name)} holds {quoted(label)}, which {option('order')} does not list"
            raise InputError(cause, f"Add it, or correct the file. {suggest(label, order)}", column.table.name)
    return np.where(excluded, np.nan, [places.get(label_key(label), np.nan) for label in column.labels])


def _positions(
    column: Profile, numbers: np.ndarray, counts: np.ndarray, panel: Panel, worked: np.ndarray, excluded: np.ndarray
) -> tuple[np.ndarray, bool]:
    """Each label's place on the scale, NaN if it is no grade, and whether the lowest is known to be the best."""
    texts = [folded(label) for label in column.labels]
    rated = np.array([text in GRADE_RANKS or not NOT_RATED.fullmatch(text) for text in texts], dtype=bool) & ~excluded
    numbers = np.where(excluded, np.nan, numbers)
    if counts[~np.isnan(numbers)].sum() > 0.8 * counts[rated].sum():
        if (stray := np.flatnonzero(rated & np.isnan(numbers))).size:
            cause = f"Column {quoted(column.name)} has {quoted(column.labels[stray[0]])} among numbers"
            remedy = f"Correct it, or give {option('not_rated')} if it means no grade. Or: {_give_order()}"
            raise column.table.error(int(np.argmax(column.codes == stray[0])), cause, remedy)
        return np.where(_is_code_for_missing(numbers), np.nan, numbers), False
    for known, has_direction in ((GRADE_RANKS, True), (ROMAN, False)):
        places = np.where(rated, [known.get(text, np.nan) for text in texts], np.nan)
        if not np.isnan(places[rated]).any() and len(set(places[rated])) == len(set(np.array(texts)[rated])):
            return places, has_direction
    if all(re.fullmatch("[a-h]", label.casefold()) for label in np.array(column.labels)[rated]):
        return np.array([ord(text[0]) if ok else np.nan for text, ok in zip(texts, rated, strict=True)]), False
    digits = [re.findall(r"\d+", text) for text in texts]
    if all(len(found) == 1 for found, is_rated in zip(digits, rated, strict=True) if is_rated):
        places = np.array([float(found[0]) if ok else np.nan for found, ok in zip(digits, rated, strict=True)])
        if len(set(places[rated])) == len({label_key(label) for label in np.array(column.labels)[rated]}):
            return places, False
    return _order_of_moves(column, rated, panel, worked), True


def _moves(values: np.ndarray, panel: Panel, worked: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
    """The values at successive records away from any work, and at each asset's first and last."""
    before, after = panel.pairs(~np.isnan(values))
    untouched = ~worked[before] & ~worked[after]
    first, last = panel.ends(~np.isnan(values))
    return [(values[before[untouched]], values[after[untouched]]), (values[first], values[last])]


def _rises_with_wear(column: Profile, position: np.ndarray, panel: Panel, worked: np.ndarray) -> bool:
    """Wear is many small moves one way, and repairs are few large ones the other: a sign test tells them apart."""
    verdicts = set()
    for before, after in _moves(column.by_row(position, np.nan), panel, worked):
        up, down = int(np.sum(after > before)), int(np.sum(after < before))
        if up != down and abs(up - down) >= 2 * math.sqrt(up + down):
            verdicts.add(up > down)
        if len(verdicts) == 1 and abs(up - down) > 4 * math.sqrt(up + down):
            break  # repairs may well leave a fleet better than it began
    if len(verdicts) != 1:
        cause = f"The records do not show which end of the scale in {quoted(column.name)} is the best"
        raise ambiguity(cause, "best", ["low", "high"], column.table.name)
    return verdicts.pop()


def _order_of_moves(column: Profile, rated: np.ndarray, panel: Panel, worked: np.ndarray) -> np.ndarray:
    """The order in which most moves go forward, by dynamic programming over the sets of grades that come first."""
    keys = [label_key(label) for label in column.labels]
    grades = list(dict.fromkeys(key for key, is_rated in zip(keys, rated, strict=True) if is_rated))
    cause = f"The order of the grades in {quoted(column.name)} is not clear: {listed(column.labels, MAX_GRADES)}"
    unclear = InputError(cause, _give_order(), column.table.name, argument="order")
    if len(grades) > MAX_GRADES:
        raise unclear
    index = np.array([grades.index(key) if key in grades else np.nan for key in keys] + [np.nan])
    moves = np.zeros((len(grades), len(grades)))
    for before, after in _moves(index[column.codes], panel, worked):
        np.add.at(moves, (before.astype(int), after.astype(int)), 1)
    best: list[tuple[float, list[int]]] = [(0.0, [])]
    for chosen in range(1, 1 << len(grades)):
        heads = [(best[chosen ^ (1 << last)], last) for last in range(len(grades)) if chosen >> last & 1]
        best.append(max((score + moves[head, last].sum(), [*head, last]) for (score, head), last in heads))
    order = best[-1][1]
    moves = moves[np.ix_(order, order)]
    for cut in range(1, len(order)):
        # Each grade must lead to the next, and a cycle of wear and unrecorded repair must show where it starts.
        for on, back in (moves[cut - 1, cut], moves[cut, cut - 1]), (moves[:cut, cut:].sum(), moves[cut:, :cut].sum()):
            if on - back <= 1.5 * math.sqrt(on + back):
                raise unclear
    return np.array([np.nan if np.isnan(grade) else order.index(int(grade)) for grade in index[:-1]])


def _edges(scores: np.ndarray, counts: np.ndarray) -> list[float]:
    """The ends of at most five ranges, of one round width but for the outer two, that cover every score."""
    low, high = np.quantile(np.repeat(scores, counts), [0.03, 0.97])
    low, high = (low, high) if high > low else (scores.min(), scores.max())
    power = 10.0 ** math.floor(math.log10((high - low) / 5))
    width = next(power * k for k in (1, 2, 2.5, 5, 10) if power * k * 5.5 >= high - low)
    cuts = [k * width for k in range(math.ceil(low / width + 0.25), math.floor(high / width - 0.25) + 1)][:4]
    outer = math.floor(scores.min() / width) * width, math.ceil(scores.max() / width) * width
    edges = [float(f"{edge:.10g}") for edge in (outer[0], *cuts, outer[1])]
    return [min(edges[0], float(scores.min())), *edges[1:-1], max(edges[-1], float(scores.max()))]


def _merged(counts: np.ndarray) -> list[list[int]]:
    """Runs of neighbouring grades, each with enough records to be fitted."""
    groups, least = [[level] for level in range(len(counts))], np.clip(0.005 * counts.sum(), 3, 30)
    while len(groups) > 2:
        sizes = [counts[group].sum() for group in groups]
        if sizes[-1] >= least:
            sizes[-1] = np.inf  # the worst grade carries the risk, so it stays apart if it can
        rare = int(np.argmin(sizes))
        if sizes[rare] >= least and len(groups) <= MAX_STATES:
            break
        other = min((near for near in (rare - 1, rare + 1) if 0 <= near < len(groups)), key=sizes.__getitem__)
        first = min(rare, other)
        groups[first : first + 2] = [groups[first] + groups[first + 1]]
    return groups
