import numpy as np
import pytest

from maintlab.search.pareto import pareto_front


def by_definition(points):
    def beaten(i, j):
        return (points[j] <= points[i]).all() and (j < i or (points[j] < points[i]).any())

    rows = range(len(points))
    return [i for i in rows if not np.isnan(points[i]).any() and not any(beaten(i, j) for j in rows if j != i)]


@pytest.mark.parametrize("objectives", [1, 2, 3, 4, 5])
def test_front_is_the_undominated_rows_with_ties_kept_once(objectives):
    rng = np.random.default_rng(objectives)
    for size in (0, 1, 2, 5, 5, 5, 20, 20, 80):
        points = rng.choice([-np.inf, *range(6), np.inf, np.nan], (size, objectives))
        front = pareto_front(points)
        assert sorted(front) == by_definition(points)
        assert list(points[front, 0]) == sorted(points[front, 0])


@pytest.mark.parametrize("objectives", [2, 3])
def test_a_large_front_is_kept_whole_and_its_shadow_dropped(objectives):
    simplex = np.random.default_rng(0).dirichlet(np.ones(objectives), 50_000)
    assert np.array_equal(np.sort(pareto_front(np.vstack([simplex, simplex + 0.01]))), np.arange(50_000))
