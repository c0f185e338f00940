import numpy as np
import pytest
from pymoo.indicators.hv import HV

from maintlab.search.genetic import Gene, genetic_search

MIXED = [Gene("integer", -50, 50), Gene("real", 0, 2), Gene("listed", 0, 5), Gene("integer", 3, 3)]
PENALTIES = np.array([3, 1, 4, 0, 5, 2])


def unconstrained(function):
    return lambda points: (function(points), np.zeros(len(points)))


def bowl(points):
    return (points[:, 0] - 17) ** 2 + 100 * (points[:, 1] - 0.6180) ** 2 + 10 * PENALTIES[points[:, 2].astype(int)]


@pytest.mark.parametrize("seed", range(3))
def test_finds_the_minimum_over_mixed_choices(seed):
    found = genetic_search(MIXED, unconstrained(bowl), budget=500, seed=seed)
    assert found.points[found.front[0]] == pytest.approx([17, 0.618, 3, 3], abs=1e-3)


@pytest.mark.parametrize("budget", [1, 2, 7, 30, 200])
def test_keeps_to_its_budget_and_bounds_and_never_repeats_a_point(budget):
    calls = []

    def evaluate(points):
        calls.append(points)
        return bowl(points), np.zeros(len(points))

    found = genetic_search(MIXED, evaluate, budget=budget, seed=1)
    points = np.concatenate(calls)
    assert np.array_equal(points, found.points) and len(np.unique(points, axis=0)) == len(points) == budget
    assert (points >= [-50, 0, 0, 3]).all() and (points <= [50, 2, 5, 3]).all() and (points[:, [0, 2]] % 1 == 0).all()
    assert len(calls) <= 4 + budget // 5


def test_the_seed_alone_decides_the_course():
    first, again, other = (genetic_search(MIXED, unconstrained(bowl), budget=80, seed=s).points for s in (4, 4, 5))
    assert np.array_equal(first, again) and not np.array_equal(first, other)


def test_stops_when_a_small_space_is_used_up():
    genes = [Gene("integer", 0, 2), Gene("listed", 0, 1)]
    assert len(genetic_search(genes, unconstrained(lambda x: x.sum(axis=1)), budget=1000).points) == 6


def test_follows_the_edge_of_a_constraint_and_spends_nothing_outside_the_screen():
    def evaluate(points):
        return -points.prod(axis=1), np.maximum(points @ [1, 2] - 400, 0)

    def screen(points):
        return np.maximum(points[:, 1] - points[:, 0], 0)

    found = genetic_search([Gene("integer", 0, 1000)] * 2, evaluate, budget=600, screen=screen, starts=[[10, 5]])
    assert found.objectives[found.front[0], 0] == pytest.approx(-200 * 100, rel=0.005)
    assert not screen(found.points).any() and list(found.points[0]) == [10, 5]


def test_with_nothing_feasible_it_gives_the_nearest_and_passes_over_undefined_points():
    def excess(points):
        return 1 + np.abs(points[:, 0] - 40)

    def evaluate(points):
        return np.where(points[:, 0] == 40, np.nan, points[:, 0]), excess(points)

    for screen in (None, excess):
        found = genetic_search([Gene("integer", 0, 200)], evaluate, budget=100, screen=screen)
        assert found.points[found.front].tolist() == [[39]]


def test_approaches_the_known_front_of_zdt1():
    def zdt1(x):
        g = 1 + 9 * x[:, 1:].mean(axis=1)
        return np.column_stack([x[:, 0], g * (1 - np.sqrt(x[:, 0] / g))])

    found = genetic_search([Gene("real", 0, 1)] * 4, unconstrained(zdt1), budget=2000)
    # The front is 1 - √x, which leaves an area of 2/3 below the corner (1, 1).
    assert HV(ref_point=np.ones(2))(found.objectives[found.front]) > 0.97 * 2 / 3
