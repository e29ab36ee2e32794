"""Line dynamics against the model that they reduce: every line's current is a state, under SUNDIALS IDA.

Loads are admittances, and renewables currents, that recover their power in 2 ms. Only the case is shared.
"""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.interpolate import make_interp_spline
from sksundae.ida import IDA

from benchmarks.ida_peer import relative_error
from dynsim import follow
from dynsim.model import Plant
from opf import state_of, steady_state
from opf.small_signal import linearised
from scenarios import with_values
from scenarios.plant import build_grid, fold_events, parse_event
from tests.detailed.plants import reference_point, upper_modes

RECOVERY_S = 0.002
DROOP_STATES = 20


class Unreduced:
    """`ieee33`, whose sources are buses. The complex states are [lines; admittances; renewables]."""

    def __init__(self, point, conditions):
        grid, self.point = point.grid, point
        network, node = conditions.case(grid.case).network, dict(enumerate(grid.bus_node, 1))
        self.incidence = np.zeros((len(network.line), 33))
        for row, line in zip(self.incidence, network.line, strict=True):
            row[[node[line.from_bus], node[line.to_bus]]] = np.array([1, -1]) * line.in_service
        self.z = np.array([complex(line.r_pu, line.x_pu) for line in network.line])
        self.z *= grid.base_kva / 1000 / network.base_mva
        self.load = -grid.injection(conditions.load(grid, point.load), 0 * point.renewable)
        self.wind = grid.injection(0 * point.load, point.renewable)

    def start(self, before):
        """At the point's voltages. A load that steps is an admittance switched in at once."""
        v, w = self.point.voltage, self.point.frequency
        current = before.incidence @ v / (self.z.real + 1j * w * self.z.imag)
        z = np.concatenate([current, (self.load.conj() / abs(v) ** 2)[7:], (self.wind / v).conj()[7:]])
        return np.concatenate([state_of(self.point)[:DROOP_STATES], z.real, z.imag])

    def rate(self, x):
        grid, target = self.point.grid, self.point.setting
        alpha, w, volt, z = x[:6], x[6:13], x[13:20], x[20:].reshape(2, -1)
        i, y, blown = jnp.split(z[0] + 1j * z[1], [len(self.z), len(self.z) + 26])
        e, leaving = volt * jnp.exp(1j * jnp.append(0.0, alpha)), self.incidence.T @ i
        v = (blown - leaving[7:]) / y
        power = e * jnp.conj(leaving[:7]) + (self.load - self.wind)[:7]
        drop = self.incidence @ jnp.append(e, v) - (self.z.real + 1j * w[0] * self.z.imag) * i
        rates = jnp.concatenate(
            [
                grid.w_base * drop / self.z.imag,
                (self.load[7:].conj() / (v * v.conj()) - y) / RECOVERY_S,
                (jnp.conj(self.wind[7:] / v) - blown) / RECOVERY_S,
            ]
        )
        d_w = grid.filter_p * (grid.kp * (target.p - power.real) - (w - 1))
        d_volt = grid.filter_q * (grid.kq * (target.q - power.imag) - (volt - target.v))
        return jnp.concatenate([grid.w_base * (w[1:] - w[0]), d_w, d_volt, rates.real, rates.imag])

    def solve(self, x, t):
        rate, slope = jax.jit(self.rate), jax.jit(jax.jacfwd(self.rate))

        def residual(_, x, dx, out):
            out[:] = rate(x) - dx

        def jacobian(_, x, dx, res, cj, out):
            out[:] = slope(x) - cj * np.eye(len(x))

        solver = IDA(residual, jacfn=jacobian, rtol=1e-7, atol=1e-9, max_num_steps=100_000)
        solution = solver.solve(t, x, np.array(rate(x)))
        assert solution.success, solution.message
        return solution.y[:, :DROOP_STATES]


@pytest.fixture(autouse=True)
def double_precision():
    with jax.enable_x64(True):
        yield


def test_the_slow_modes():
    point = reference_point("ieee33 with lines")
    model = Unreduced(point, fold_events(point.grid.case, []))
    full = upper_modes(np.linalg.eigvals(jax.jit(jax.jacfwd(model.rate))(model.start(model))))
    ours = upper_modes(np.linalg.eigvals(linearised(point).matrix))
    slow = ours.real > -30
    assert slow.sum() == 10
    assert abs(ours[slow] - full[:10]).max() < 0.01
    assert full[0].real > 1.5


@pytest.mark.parametrize(
    "events", [["0 load bus=18 kw=+10"], ["0 trip line=6-7", "0 close line=18-33"]], ids=["step", "switching"]
)
def test_a_trajectory(events):
    point, events = reference_point("ieee33 with lines"), list(map(parse_event, events))
    grid = build_grid(with_values(point.grid.case, {"network.line.33.in_service": len(events) > 1}))
    inputs = point.setting, point.load, point.renewable
    point, t = steady_state(grid, *inputs), np.append(0, np.linspace(0.02, 0.5, 97))
    before, after = (Unreduced(point, fold_events(grid.case, each)) for each in ([], events))
    path = follow(Plant(grid), None, *inputs, t[-1], events)
    ours = make_interp_spline(path.t[1:], path.x[1:, :DROOP_STATES], k=7)(t)
    assert relative_error(ours, after.solve(after.start(before), t)) < 0.01
