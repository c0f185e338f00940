"""A small kind of asset whose grade is seen each year, as a study and as plain matrices."""

import itertools
from functools import reduce

import numpy as np
import pandas as pd
from scipy.optimize import linprog

import maintlab

STATES, ACTIONS, DISCOUNT = ["good", "fair", "poor"], [None, "repair", "renew"], 1 / 1.05
WEAR = np.array([[0.8, 0.2, 0], [0, 0.7, 0.3], [0, 0, 1]])
MOVES = np.array([WEAR, [WEAR[0], [0.9, 0.07, 0.03], WEAR[2]], [[1, 0, 0]] * 3])
HARM = np.array([0, 3, 14])


def price(size):
    return np.array([0, 1 + 4 * size, 2 + 10 * size])


def study(years=8, changes=None, **programme):
    leave = {"good": 0.2, "fair": 0.3}
    wear = {state: {"stay": {"geometric": {"leave": chance}}} for state, chance in leave.items()}
    harm = [{"when": {"part": "fair"}, "then": "3 * size"}, {"when": {"part": "poor"}, "then": "14 * size"}]
    repaired = [{"when": {"part": "fair"}, "then": {"good": 0.9, "same": 0.1}}]
    written = {
        "format": 1,
        "name": "Parts",
        "step": "1 year",
        "horizon": f"{years} years",
        "discount": "5% per year",
        "records": {"asset": "asset", "time": "year", "unit": "year", "readings": {"survey": {"column": "grade"}}},
        "attributes": {"size": "size"},
        "components": {"part": {"states": STATES, "initial": {"good": 0.4, "fair": 0.3, "poor": 0.3}, "wear": wear}},
        "inspections": {"survey": {"every": "1 year", "reads": "part"}},
        "actions": {
            "repair": {"cost": "1 + 4 * size", "sets": {"part": repaired}},
            "renew": {"cost": "2 + 10 * size", "sets": {"part": "good"}},
        },
        "indicators": {"harm": {"value": 1, "cost": harm}},
        "programme": {"weight": "size", **programme},
    }
    return maintlab.load_study(written).with_changes(changes or {})


def records(grades, sizes):
    names = [f"A{index}" for index in range(len(grades))]
    return pd.DataFrame({"asset": names, "year": 2030, "grade": np.array(STATES)[list(grades)], "size": sizes})


def random_fleet(count, seed=0):
    rng = np.random.default_rng(seed)
    return rng.integers(0, 3, count), rng.uniform(0.5, 2, count).round(2)


def joint_optimum(grades, sizes, budget, years):
    """Backward induction on the states of all the assets together."""
    harm = reduce(np.add.outer, [HARM * size for size in sizes]).ravel()
    choices = []
    for actions in itertools.product(range(3), repeat=len(sizes)):
        if (spent := sum(price(size)[action] for size, action in zip(sizes, actions, strict=True))) <= budget:
            choices.append((spent, reduce(np.kron, MOVES[list(actions)])))
    values = np.zeros(len(harm))
    for _ in range(years):
        values = harm + np.min([spent + DISCOUNT * moves @ values for spent, moves in choices], axis=0)
    return values[np.ravel_multi_index(grades, [3] * len(sizes))]


def relaxed_optimum(grades, sizes, budget, years, renewals=np.inf):
    """The linear programme in which the limits hold on average. Gives its cost and the budget's prices."""
    shape = len(sizes), years, 3, 3
    index, prices = np.arange(np.prod(shape)).reshape(shape), np.array([price(size) for size in sizes])
    costs = (np.outer(sizes, HARM)[:, None, :, None] + prices[:, None, None]) * DISCOUNT ** np.arange(years)[
        :, None, None
    ]
    flows, starts, limits = np.zeros((*shape[:3], index.size)), np.zeros(shape[:3]), np.zeros((2, years, index.size))
    for asset, year, state in np.ndindex(shape[:3]):
        flows[asset, year, state, index[asset, year, state]] = 1
        if year:
            flows[asset, year, state, index[asset, year - 1]] = -MOVES[:, :, state].T
        starts[asset, year, state] = year == 0 and state == grades[asset]
        limits[0, year, index[asset, year, state]], limits[1, year, index[asset, year, state, 2]] = prices[asset], 1
    ends = np.append(np.broadcast_to(budget, years), np.full(years, min(renewals, len(sizes))))
    found = linprog(costs.ravel(), limits.reshape(2 * years, -1), ends, flows.reshape(-1, index.size), starts.ravel())
    return found.fun, -found.ineqlin.marginals[:years]
