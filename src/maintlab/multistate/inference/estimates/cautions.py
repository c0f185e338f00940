"""What the intervals of a fit do not show, and what to do when it is too large."""

import math
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from itertools import count as count_from

import numpy as np

from maintlab.core.results import show
from maintlab.core.wording import option
from maintlab.estimation import Maximum
from maintlab.multistate.exact.limits import MAX_CELLS, TooLargeError
from maintlab.multistate.exact.statespace.graph import most_modes
from maintlab.multistate.inference.evidence import parts_of
from maintlab.multistate.inference.likelihood import Likelihood
from maintlab.multistate.model.asset import Model
from maintlab.multistate.model.conditions import NEVER
from maintlab.multistate.model.covariates import covariates_of, wears_of
from maintlab.multistate.records.histories import Histories

_ASSETS, _STEPS = 2_000, 1_000
# A gain in log-likelihood that chance gives less than once in a hundred fleets.
_TELLING = 5.0


@contextmanager
def advising_a_step(model: Model, histories: Histories) -> Iterator[None]:
    """Where a fit is too large, name a step with which it is not."""
    try:
        yield
    except TooLargeError as error:
        # A history of n steps holds n vectors, each with up to n ages for each component whose stays have an age.
        modes, aged = max((_sizes(part) for part in parts_of(model, histories)), key=lambda sizes: sizes[::-1])
        longest, allowed = int(histories.lengths.max()), min((MAX_CELLS / modes) ** (1 / (aged + 1)), _STEPS)
        remedy = "Use a longer `step` or fewer coupled components"
        if 2 <= allowed < longest:
            least = float(longest / allowed / model.clock.steps_in(model.clock.unit))
            count = next(
                m * 10.0**e
                for e in count_from(math.floor(math.log10(least)))
                for m in (1, 2, 5)
                if m * 10.0**e >= least
            )
            step = model.clock.text(count * float(model.clock.steps_in(model.clock.unit)))
            remedy = (
                f"The longest history has {longest:,} steps. Write `step: {step}`, and give every duration its unit"
            )
        raise TooLargeError(error.cause, remedy, error.file) from None


def _sizes(part: Model) -> tuple[int, int]:
    """About how many modes a part has, and how many of its components have stays with an age."""
    stays = ((name, stay) for name, _, wear in wears_of(part) for way in wear.exits for stay in way.stay.results())
    return 2 * most_modes(part), len({name for name, stay in stays if stay.families() - {"exponential", "geometric"}})


def cautions_of(model: Model, histories: Histories, maximum: Maximum) -> list[str]:
    """For a model that holds its estimates, in slots that are still marked as fitted."""
    cautions, reached = [], [loglik for loglik in maximum.reached if math.isfinite(loglik)]
    if len(reached) > 1 and reached[1] < reached[0] - 1:
        cause = f"Only one of {len(reached)} starts reached this maximum, by a lead of {show(reached[0] - reached[1])}"
        cautions.append(f"{cause}, so there may be a better one. Try more {option('starts')}.")
    unaligned = [name for name in model.calendar if histories.layout.began is None]
    if unaligned:
        cautions.append(f"Without `began`, the cycle of {', '.join(unaligned)} starts at each asset's first record.")
    for find in (_only_survivors, _lasting_contexts, _long_stays, _unknown_covariates):
        cautions += find(model, histories)
    return list(dict.fromkeys(cautions))


def _long_stays(model: Model, histories: Histories) -> Iterator[str]:
    longest = int(histories.lengths.max())
    for name, state, wear in wears_of(model):
        for stay in wear.exits[0].stay.results() if len(wear.exits) == 1 else ():
            outlasting = float(stay.law(model.values).survival(longest - 1))
            is_fitted = any(model.numbers[slot].fit for slot in stay.all_slots())
            if is_fitted and outlasting > (0.01 if stay.family == "table" else 0.5):
                yield (
                    f"Some {outlasting:.0%} of stays in {name}.{state} outlast the longest history "
                    f"({model.clock.readable(longest - 1)}): how they end rests on the law's form, not on records."
                )


def _only_survivors(model: Model, histories: Histories) -> Iterator[str]:
    """Whether the records are far likelier as a list of survivors, even under values that were fitted otherwise."""
    late = histories.step[np.diff(histories.asset, prepend=-1) != 0] > 1
    if histories.layout.survivors or model.down == NEVER or not late.any() or not model.unknown_slots:
        return
    sample = histories.sample(_ASSETS)
    listed = replace(sample, layout=replace(sample.layout, survivors=True))
    with suppress(TooLargeError):
        given_up = Likelihood(model, listed, ())(model.values)[0]
        if math.isfinite(given_up) and given_up > Likelihood(model, sample, ())(model.values)[0] + _TELLING:
            yield (
                "No asset is down at its first record, though by the fitted model many should be. If those that failed "
                "before the records began are missing, lives come out too long: add `survivors: true` to `records`."
            )


def _lasting_contexts(model: Model, histories: Histories) -> Iterator[str]:
    """Whether a context that the study draws afresh at each step keeps its label from record to record."""
    for name, codes in histories.contexts.items():
        given = codes >= 0
        if name not in model.contexts or not model.contexts[name].each_step or given.sum() >= histories.lengths.sum():
            continue
        same = (np.diff(codes[given]) == 0)[np.diff(histories.asset[given]) == 0]
        by_chance = float(np.square(np.bincount(codes[given]) / max(given.sum(), 1)).sum())
        excess = same.sum() - len(same) * by_chance
        if excess > max(4 * math.sqrt(len(same) * by_chance * (1 - by_chance)), 0.2 * len(same) * (1 - by_chance)):
            yield (
                f"The context {name} is drawn afresh at each step, yet {same.mean():.0%} of its records repeat the one "
                f"before, where chance would give {by_chance:.0%}. Its effect on wear is then badly estimated. If it "
                "holds from one record to the next, write `drawn: until_next_record`."
            )


def _unknown_covariates(model: Model, histories: Histories) -> Iterator[str]:
    values = {each.attribute: histories.latest_attributes.get(each.attribute) for each in covariates_of(model)}
    if any(wear.covariates.ages for _, _, wear in wears_of(model)):
        values["age"] = histories.first_age
        if model.actions and not model.age.restart_on:
            yield "Wear depends on age, and no action makes an asset new. If one does, list it in `age.restart_on`."
    for name, each in values.items():
        if missing := len(histories.assets) if each is None else int(np.isnan(each).sum()):
            yield f"The records give no {name} for {missing:,} of the assets, which are taken as typical."
