"""A wear model written as a study, whose parameters are the period of measurement and the level at which to act.

The way from new to the limit is cut into bands. A unit that has worn fast will go on so, and a second component, its
pace, remembers that: it is drawn at each renewal. The stays in the bands are gamma laws, whose means are those of the
model's units of that pace, and whose variances add up to that of their lives.
"""

from dataclasses import replace
from itertools import pairwise

import numpy as np
from scipy.special import ndtr

from maintlab.core.errors import InputError
from maintlab.core.rounding import about
from maintlab.laws import Law
from maintlab.prognosis.study_text import Costs, heading, listed, outcome, renewals, written
from maintlab.prognosis.wear.model import FARTHEST, WearModel

_BANDS = 10
# The shares of units that are at least as fast as each pace. The fastest decide the risk, so they are told apart best.
_PACES = (0.0, 0.015, 0.06, 0.2, 0.45, 0.75, 1.0)
_STEPS_A_LIFE = 60
_PERIODS = (1, 2, 3, 4, 6, 8, 10, 12, 15, 20, 25, 30, 40)
# Without a stated cost, a measurement costs this share of a replacement.
_INSPECTION_SHARE = 0.01


def study_text(model: WearModel, costs: Costs) -> str:
    gauge, typical = model.gauge, float(np.median(model.new_lives))
    if not 0 < typical < 0.2 * FARTHEST * gauge.span:
        raise InputError("The units hardly wear, so no period or level can be chosen", "Fit again with later readings")
    step, cuts = _round_step(typical / _STEPS_A_LIFE), np.linspace(0, 1, _BANDS + 1)
    bands, levels, paces = (
        [f"{word}_{i + 1}" for i in range(n)]
        for word, n in (("wear", _BANDS), ("level", _BANDS), ("pace", len(_PACES) - 1))
    )
    stays, alarms = _stays(model, cuts, step, typical), [listed(levels[first:]) for first in range(1, _BANDS)]
    meanings = ", ".join(
        f"{level} from {about(cut, gauge.room / 100)}"
        for level, cut in zip(levels[1:], gauge.measured(cuts[1:-1]), strict=True)
    )
    inspection = _INSPECTION_SHARE * costs.replace if costs.inspection is None else costs.inspection
    about_it = (
        f"Written by maintlab from the wear of {len(model.histories)} units. A measurement reports a level of "
        f"{model.column}: {meanings}. A unit fails at {model.limit_in_words}, and that is noticed at once. `maintlab "
        "optimize` chooses how often to measure, and the levels on which to replace the unit."
    )
    fresh = outcome(paces, np.diff(_PACES))
    lines = [
        *heading(about_it, "Measuring and replacing a wearing unit", model.layout, step, typical / step),
        "parameters:",
        "  period: 10",
        f"  act_on: {alarms[-3]}",
        f"  inspection_cost: {inspection:.12g}" + ("  # a guess: give your own" if costs.inspection is None else ""),
        *costs.parameters(step, typical / step),
        "",
        "components:",
        "  pace:  # from the fastest units to the slowest",
        f"    states: {listed(paces)}",
        f"    initial: {fresh}",
        "  unit:",
        f"    states: {listed([*bands, 'failed'])}",
        "    wear:",
    ]
    for band, laws in zip(bands, zip(*stays, strict=True), strict=True):
        cases = (
            f"          - {{when: {{pace: {pace}}}, then: {written(law)}}}"
            for pace, law in zip(paces, laws, strict=True)
        )
        lines += [f"      {band}:", "        stay:", *cases]
    lines += [
        "",
        "down: {unit: failed}",
        "",
        "inspections:",
        "  measure:",
        "    every: $period",
        "    cost: $inspection_cost",
        "    reports:",
        *(
            f"      - {{when: {{unit: {band}}}, then: {outcome(levels, pmf)}}}"
            for band, pmf in zip(bands, _reports(model, cuts), strict=True)
        ),
        "      - {then: failed}",
        "",
        *renewals(f"{{unit: {bands[0]}, pace: {fresh}}}", "measure: $act_on", bands),
        "optimize:",
        "  vary:",
        f"    period: {{among: {listed(map(str, _PERIODS))}}}",
        "    act_on:",
        "      among:",
        *(f"        - {alarm}" for alarm in alarms[2:]),
        "  minimize: long_run_mean(cost)",
    ]
    return "\n".join(lines) + "\n"


def _round_step(most: float) -> float:
    power = 10.0 ** np.floor(np.log10(most))
    return float(f"{power * max(size for size in (1, 2, 5) if size * power <= most * (1 + 1e-9)):.1g}")


def _stays(model: WearModel, cuts: np.ndarray, step: float, typical: float) -> list[list[Law]]:
    """For each pace, the law of the stay in each band, in steps."""
    draws = list(model.blend.new_units())

    def steps_to(cut: float, smooth: bool) -> np.ndarray:
        laws = [replace(one, law=replace(one.law, process="none")) if smooth else one for one in draws]
        ages = np.hstack([replace(one, limit=cut * one.limit).lives()[0] for one in laws])
        return np.minimum(ages * model.gauge.span, 5 * typical * cut) / step

    lives, order = steps_to(1.0, smooth=False), np.argsort(steps_to(1.0, smooth=True))
    stays = np.diff([steps_to(cut, smooth=True) for cut in cuts[1:]], axis=0, prepend=0.0)
    found = []
    for start, end in pairwise(np.rint(np.array(_PACES) * len(lives)).astype(int)):
        own, means = lives[order[start:end]], stays[:, order[start:end]].mean(axis=1)
        # A study rounds each stay up to whole steps, which adds half a step and a little variance.
        means = np.maximum(means * own.mean() / max(means.sum(), 1e-9) - 0.5, 0.2)
        scale = max(own.var() - _BANDS / 12, _BANDS / 12) / means.sum()
        found.append([Law("gamma", (float(f"{mean / scale:.4g}"), float(f"{scale:.4g}"))) for mean in means])
    return found


def _reports(model: WearModel, cuts: np.ndarray) -> np.ndarray:
    """For each band, the chance that a measurement falls in each."""
    wear = cuts[:-1, None] + np.linspace(0.025, 0.975, 20) / _BANDS
    noise = model.blend.laws[0].scatter.noise_at(wear)
    below = ndtr((cuts[1:-1] - wear[..., None]) / noise[..., None]).mean(axis=1)
    chances = np.diff(below, axis=1, prepend=0.0, append=1.0).round(4)
    return chances / chances.sum(axis=1, keepdims=True)
