"""The commitment's algebra against NumPy's, and its solutions against enumeration."""

from itertools import product

import numpy as np
import pytest

from opf.plan import _milp
from opf.plan._milp import Milp

RNG = np.random.default_rng(0)
ROW, COLUMN, SQUARE = RNG.normal(size=3), RNG.normal(size=4), RNG.normal(size=(4, 4))

EXPRESSIONS = {
    "broadcasting": lambda a, b: ROW - a * COLUMN[:, None] + 2 * b[:, None] - b[0],
    "sums": lambda a, b: (a + 1).sum(axis=1) - b + (a - 3).sum() + a.sum(axis=0)[2],
    "a vector on the right": lambda a, b: (a + 1) @ ROW + b @ COLUMN,
    "a vector on the left": lambda a, b: COLUMN @ (1 - a) + COLUMN @ b,
    "a matrix on the left": lambda a, b: SQUARE @ (b + a[:, 1] + 2),
    "indices": lambda a, b: -a[[3, 0]][:, [2, 2, 1]] + a[-1],
    "nothing": lambda a, b: a[:, :0].sum(axis=1) + b,
}


@pytest.mark.parametrize("name", EXPRESSIONS)
def test_an_expression_has_the_value_that_numpy_gives(name):
    milp, x = Milp(), np.random.default_rng(1).normal(size=16)
    a, b = milp.variable((4, 3)), milp.variable((4,))
    expected = EXPRESSIONS[name](a.at(x), b.at(x))
    np.testing.assert_allclose(EXPRESSIONS[name](a, b).at(x), expected, atol=1e-13, strict=True)


@pytest.mark.parametrize("seed", range(3))
def test_the_solution_is_the_best_of_all_whole_choices(seed):
    rng, milp = np.random.default_rng(seed), Milp()
    worth, weight = rng.random((2, 8))
    taken = milp.variable((8,), 0, 1, whole=True)
    costs = [-worth * taken, milp.magnitude(taken[0] - taken[1]), milp.positive_part(taken @ weight - 1) + 5]
    found = milp.solve(costs, [taken @ weight <= 2, taken.sum().equals(3)], gap=1e-9)

    def cost(x):
        return -worth @ x + abs(x[0] - x[1]) + max(weight @ x - 1, 0) + 5

    allowed = [x for x in map(np.array, product([0, 1], repeat=8)) if weight @ x <= 2 and x.sum() == 3]
    assert found.value == pytest.approx(min(map(cost, allowed)), abs=1e-6)
    assert cost(taken.at(found.x)) == pytest.approx(found.value, abs=1e-6)
    assert not found.stopped_early


def test_no_solution_is_told_from_a_failure():
    milp = Milp()
    whole, free = milp.variable((1,), 0, 1, whole=True), milp.variable((1,))
    assert milp.solve([whole], [whole.equals(0.5)], gap=0) == "exhausted"
    assert milp.solve([whole, free], [free <= whole], gap=0) == "failed"


def test_the_limit_of_nodes_leaves_the_best_solution_so_far(monkeypatch):
    """Splitting many sizes into two equal halves defeats every bound."""
    monkeypatch.setattr(_milp, "NODES", 5)
    milp, sizes = Milp(), np.random.default_rng(0).random((2, 24))
    taken = milp.variable((24,), 0, 1, whole=True)
    found = milp.solve([milp.magnitude(sizes @ taken - sizes.sum(axis=1) / 2)], [], gap=1e-9)
    assert found.stopped_early
    assert found.above_best == pytest.approx(found.value, abs=1e-6)
