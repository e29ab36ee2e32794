"""The description of the states."""

import numpy as np

from scenarios import load_case
from scenarios.plant import Conditions, build_grid

GRID = build_grid(load_case("ieee33"))


def test_groups_names_and_owners_agree():
    states = GRID.states
    names = np.array(states.names)
    assert list(names[states.angles]) == [f"alpha_{i}" for i in range(2, 8)]
    assert list(names[states.frequencies]) == [f"w_{i}" for i in range(1, 8)]
    assert list(names[states.voltages]) == [f"v_{i}" for i in range(1, 8)]
    assert [int(name.split("_")[1]) - 1 for name in names] == list(states.owners)
    assert states.units == "rad (alpha), pu (w, v)"
    np.testing.assert_allclose(states.scale[states.frequencies], 2 * np.pi * 60 / 20)


def test_without_its_first_dg_a_grid_refers_to_the_next():
    whole, dgs = GRID.states, list(range(1, 7))
    part, x = Conditions(tripped_dgs=frozenset({0})).islands(GRID)[0].grid.states, np.arange(1.0, 21)
    taken = part.taken(x, whole, dgs)
    np.testing.assert_array_equal(taken[part.angles], [1, 2, 3, 4, 5])
    back = part.given(taken[None], whole, dgs)[0]
    assert list(np.array(whole.names)[np.isnan(back)]) == ["w_1", "v_1"]
    np.testing.assert_array_equal(back[whole.angles], np.arange(6))
    np.testing.assert_array_equal(back[whole.voltages][1:], x[whole.voltages][1:])
