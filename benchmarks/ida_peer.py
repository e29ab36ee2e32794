"""The plant as an unreduced DAE for SUNDIALS IDA. It shares only the grid's arrays with the simulator.

The unknowns are the states, then the angles and the magnitudes of the passive nodes' voltages.
"""

from typing import Any

import numpy as np
from scipy.optimize import root
from sksundae.ida import IDA

from scenarios.base import Complexes, Floats
from scenarios.plant import Grid, SetPoints


class UnreducedDAE:
    def __init__(self, grid: Grid, set_points: SetPoints, load: Complexes, renewable: Floats) -> None:
        self.grid, self.set_points = grid, set_points
        self.y = grid.admittance.toarray()
        self.injection = grid.injection(load, renewable)
        g, nodes = grid.n_dg, grid.n_node
        self.n = 3 * g - 1
        self.speed = np.arange(g - 1, 2 * g - 1)
        self.angle = np.r_[: g - 1, self.n : self.n + nodes - g]  # of nodes 1, 2, ...
        self.magnitude = np.r_[2 * g - 1 : self.n, self.n + nodes - g : self.n + 2 * (nodes - g)]

    def voltage(self, z: Floats) -> Complexes:
        return z[self.magnitude] * np.exp(1j * np.concatenate([[0], z[self.angle]]))

    def mismatch(self, z: Floats) -> Complexes:
        """[node] power that must come from a DG: its output at a source, zero elsewhere."""
        v = self.voltage(z)
        return v * np.conj(self.y @ v) - self.injection

    def equations(self, z: Floats) -> Floats:
        """dx/dt, then the passive nodes' power balance."""
        grid, target, g = self.grid, self.set_points, self.grid.n_dg
        s, w, v = self.mismatch(z), z[self.speed], z[self.magnitude[:g]]
        return np.concatenate(
            [
                grid.w_base * (w[1:] - w[0]),
                grid.filter_p * (grid.kp * (target.p - s[:g].real) - (w - 1)),
                grid.filter_q * (grid.kq * (target.q - s[:g].imag) - (v - target.v)),
                s[g:].real,
                s[g:].imag,
            ]
        )

    def jacobian(self, z: Floats) -> Floats:
        grid, g, v = self.grid, self.grid.n_dg, self.voltage(z)
        own, mutual = np.diag(v * np.conj(self.y @ v)), v[:, None] * np.conj(self.y * v)
        ds = np.zeros((grid.n_node, len(z)), dtype=complex)
        ds[:, self.angle] = 1j * (own - mutual)[:, 1:]
        ds[:, self.magnitude] = (own + mutual) / np.abs(v)
        matrix = np.vstack(
            [
                np.zeros((g - 1, len(z))),
                -(grid.filter_p * grid.kp)[:, None] * ds[:g].real,
                -(grid.filter_q * grid.kq)[:, None] * ds[:g].imag,
                ds[g:].real,
                ds[g:].imag,
            ]
        )
        matrix[self.angle[: g - 1], self.speed[1:]] = grid.w_base
        matrix[: g - 1, self.speed[0]] = -grid.w_base
        matrix[self.speed, self.speed] -= grid.filter_p
        matrix[self.magnitude[:g], self.magnitude[:g]] -= grid.filter_q
        return matrix

    def consistent(self, x: Floats) -> Floats:
        """All unknowns, with the network solved at states x."""
        grid, n = self.grid, self.n
        passive = grid.flat_angle[grid.n_dg :]
        if not len(passive):
            return np.array(x)
        solved = root(
            lambda u: self.equations(np.r_[x, u])[n:],
            np.r_[passive, np.full(len(passive), x[-1])],
            jac=lambda u: self.jacobian(np.r_[x, u])[n:, n:],
            tol=1e-13,
        )
        assert np.abs(solved.fun).max() < 1e-9, solved.message
        z = np.r_[x, solved.x]
        z[n:] -= np.linalg.solve(self.jacobian(z)[n:, n:], solved.fun)  # IDA needs the last digits
        return z

    def solve(self, x: Floats, t: Floats, tolerance: float = 1e-11, analytic_jacobian: bool = True) -> Floats:
        """[time, unknown] from states x at t[0]. `tolerance` is IDA's, both relative and absolute."""
        return self.integrate(self.consistent(x), t, tolerance, analytic_jacobian)

    def integrate(self, z: Floats, t: Floats, tolerance: float, analytic_jacobian: bool) -> Floats:
        """The same from consistent unknowns z."""
        mass = (np.arange(len(z)) < self.n).astype(float)

        def residual(_: float, z: Floats, dz: Floats, out: Floats) -> None:
            out[:] = self.equations(z) - mass * dz

        def jacobian(_: float, z: Floats, dz: Floats, res: Floats, cj: float, out: Floats) -> None:
            out[:] = self.jacobian(z) - np.diag(cj * mass)

        options: dict[str, Any] = {"jacfn": jacobian} if analytic_jacobian else {}
        if len(z) > self.n:
            options["algebraic_idx"] = list(range(self.n, len(z)))
        atol = np.where(mass, tolerance, max(tolerance, 1e-11))  # rounding limits the voltages
        solver = IDA(residual, rtol=tolerance, atol=atol, max_num_steps=200_000, **options)
        solution = solver.solve(np.asarray(t, dtype=float), z, self.slope(z))
        assert solution.success, solution.message
        return solution.y if len(t) > 2 else solution.y[[0, -1]]

    def slope(self, z: Floats) -> Floats:
        """dz/dt, with the voltages moving so that the power balance keeps holding."""
        n, matrix = self.n, self.jacobian(z)
        rate = self.equations(z)[:n]
        return np.r_[rate, -np.linalg.solve(matrix[n:, n:], matrix[n:, :n] @ rate)]


def ida_states(
    grid: Grid,
    set_points: SetPoints,
    load: Complexes,
    renewable: Floats,
    x: Floats,
    t: Floats,
    **options: Any,
) -> Floats:
    """[time, state] from states x at t[0], under constant inputs."""
    dae = UnreducedDAE(grid, set_points, load, renewable)
    return dae.solve(x, t, **options)[:, : dae.n]


def relative_error(values: Floats, truth: Floats) -> float:
    """The largest error of any signal in [time, signal], relative to that signal's own amplitude."""
    return (np.abs(values - truth).max(axis=0) / np.abs(truth - truth[0]).max(axis=0)).max()
