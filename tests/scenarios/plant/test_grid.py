from pathlib import Path

import numpy as np
import pytest

from opf.flow import PowerFlow
from opf.small_signal import linearised
from scenarios import InputError, load_case
from scenarios.cases import with_values
from scenarios.plant import SetPoints, build_grid
from scenarios.schema import islands

SAMPLE = Path(__file__).parents[2] / "data" / "format-1.toml"


def equilibrium(grid):
    """With set points that belong to each DG, wherever it stands in the list."""
    capacity = np.array([dg.p_max_kw for dg in grid.case.dg]) / grid.base_kva
    setting = SetPoints(0.5 * capacity, 0.3 * capacity, np.ones(grid.n_dg))
    return PowerFlow(grid).solve(setting, grid.nominal_load, grid.rated / 2)


def assert_same_modes(a, b):
    first, second = (np.linalg.eigvals(linearised(equilibrium(grid)).matrix) for grid in (a, b))
    distance = abs(first[:, None] - second)
    assert max(distance.min(axis=0).max(), distance.min(axis=1).max()) < 1e-6  # of modes up to 100 1/s


def test_a_tap_and_shift_give_the_no_load_voltage():
    no_shunts = {"network.bus.*.shunt_kvar": 0, "network.line.*.b_pu": 0}
    grid = build_grid(with_values(load_case(SAMPLE), no_shunts))
    assert np.degrees(grid.flat_angle[grid.bus_node]) == pytest.approx([0, 0, -150])
    voltage = np.exp(1j * grid.flat_angle)
    voltage[grid.bus_node[2]] /= 1.025
    assert abs(grid.admittance @ voltage).max() < 1e-12


def test_flat_angles_are_relative_to_the_first_dg():
    case = load_case(SAMPLE)
    grid = build_grid(case.model_copy(update={"dg": case.dg[::-1]}))
    assert np.degrees(grid.flat_angle) == pytest.approx([0, 150, 150, 150])


def test_end_currents_of_a_rated_line():
    grid = build_grid(load_case(SAMPLE))
    assert list(grid.rated_line) == [0]
    voltage = np.zeros(grid.n_node)
    voltage[grid.end_node] = 1.0, 0.99
    siemens = np.array([1, -1]) * 0.01 / (2 + 1.5j) + 25e-6j * voltage[grid.end_node]
    assert grid.end_admittance @ voltage == pytest.approx(siemens * 20**2 * 1000 / grid.base_kva)


def test_numbering_and_order_do_not_change_the_modes(grid):
    rng, case = np.random.default_rng(1), grid.case
    number = dict(zip(range(1, 34), rng.choice(999, 33, replace=False).tolist(), strict=True))

    def shuffled(rows, *keys):
        tables = [row.model_dump() | {key: number[getattr(row, key)] for key in keys} for row in rows]
        return [tables[i] for i in rng.permutation(len(rows))]

    values = {
        "network.bus": shuffled(case.network.bus, "id"),
        "network.line": shuffled(case.network.line, "from_bus", "to_bus"),
        "dg": shuffled(case.dg, "bus"),
        "renewable": shuffled(case.renewable, "bus"),
    }
    other = with_values(case, values)
    assert other.dg[0].bus != number[1]
    assert_same_modes(grid, build_grid(other))


def test_the_power_base_does_not_change_the_modes(grid):
    rebased = build_grid(grid.case, base_kva=400)
    assert rebased.base_kva == 400
    assert_same_modes(grid, rebased)


def test_two_halves_of_a_dg_on_one_bus_act_like_the_whole():
    case = load_case("ieee33-field")
    half = case.dg[0].model_copy(update={"p_max_kw": 125, "droop_base_kva": 156.25})
    whole, split = build_grid(case), build_grid(case.model_copy(update={"dg": (half, half, *case.dg[1:])}))
    assert equilibrium(split).voltage[split.bus_node] == pytest.approx(
        equilibrium(whole).voltage[whole.bus_node]
    )


@pytest.mark.parametrize("x_pu", [0, 1e-9])
def test_a_negligible_impedance_merges_buses(x_pu):
    def with_line_3_4(x_pu):
        line = {"r_pu": 0, "x_pu": x_pu, "rating_kva": 900}
        return build_grid(
            with_values(load_case("ieee33"), {f"network.line.3.{k}": v for k, v in line.items()})
        )

    merged, short = with_line_3_4(x_pu), with_line_3_4(1e-4)
    assert (merged.n_node, short.n_node, len(merged.bus_node)) == (32, 33, 33)
    assert "not enforced on line 3-4" in merged.case.notes[1]
    voltages = [equilibrium(grid).voltage[grid.bus_node] for grid in (merged, short)]
    assert voltages[0] == pytest.approx(voltages[1], abs=1e-5)  # the drop of 1 MVA on the short line


def test_ideal_sources_on_merged_buses_are_refused():
    with pytest.raises(InputError, match="buses 1 and 2, which are one node"):
        with_values(load_case("ieee33"), {"dg.2.bus": 2, "network.line.1.r_pu": 0, "network.line.1.x_pu": 0})


def test_a_split_is_named():
    case = load_case("ieee33")
    lines = tuple(line for line in case.network.line if line.label != "2-19")
    network = case.network.model_copy(update={"line": lines})
    split = case.model_copy(update={"network": network, "dg": case.dg[4:]})
    assert islands(split) == [[19, 20, 21, 22], [*range(1, 19), *range(23, 34)]]
    with pytest.raises(InputError, match=r"2 islands.*\[buses 19, 20, 21, 22\]"):
        build_grid(split)


def test_a_single_bus_is_a_grid():
    case = load_case(SAMPLE)
    one = {"network.line": [], "network.bus": [{"id": 35, "load_kw": 80}], "dg": [case.dg[1].model_dump()]}
    grid = build_grid(with_values(case, one))
    assert equilibrium(grid).power * grid.base_kva == pytest.approx([80 * 0.5 - 40 / 2])
