"""The time loop of the Chebyshev scheme: RK4 for advection and for acceleration in turn."""

import numpy as np

from wigner_cli.arrays import Real
from wigner_cli.physics.constants import HBAR, VELOCITY
from wigner_cli.physics.device import Device
from wigner_cli.physics.poisson import solve_poisson
from wigner_cli.physics.relaxation import relax
from wigner_cli.schemes import fftw
from wigner_cli.schemes.absorber import survival
from wigner_cli.schemes.base import Scheme
from wigner_cli.schemes.chebyshev import filters
from wigner_cli.schemes.chebyshev.acceleration import SpectralForce, runge_kutta_factor
from wigner_cli.schemes.chebyshev.collocation import Collocation
from wigner_cli.schemes.grid import Grid
from wigner_cli.schemes.terminals import COLUMNS, DIODE_VOLTAGE, record


class ChebyshevScheme(Scheme):
    def __init__(self, device: Device, grid: Grid) -> None:
        super().__init__(device, grid)
        nx, nk = len(grid.nodes), len(grid.k)
        points = Collocation(nx, grid.nodes[0], grid.nodes[-1])
        self.quadrature = points.weights[grid.inside]
        self._derivative = points.quickest(nk)
        self._force = SpectralForce(device.stack, grid)
        self._gain = (filters.hou_li(grid) * survival(grid, device.left.mass) / nk)[:, None]
        self._smoothing = filters.klimas_smoothing(grid)
        self._flow = None
        if width := filters.klimas_width(grid):
            drift = VELOCITY / device.left.mass * width**2 * filters.momentum_derivative(grid)
            self._flow = np.diag(self._velocity) + drift
        self._inflow = [self._smoothed(side) * device.injects for side in self._contacts]
        self._rightward, self._leftward = slice(nk // 2 + 1, None), slice(nk // 2)
        self._elastance_share = (
            self.cells.sizes / device.stack.permittivity[device.stack.slice_at(self.cells.x)]
        )
        self._elastance_share /= self._elastance_share.sum()

        self.f, self._shifted = fftw.aligned(nk, nx), fftw.aligned(nk, nx)
        self._spectrum = fftw.aligned(len(grid.y), nx, dtype=complex)
        self._forward = fftw.plan(self._shifted, self._spectrum, 0, forward=True)
        self._backward = fftw.plan(self._spectrum, self.f, 0, forward=False)
        self._gained = np.empty(nx)

    def _advected(self) -> Real:
        """RK4, which for a linear equation is the exponential's series to fourth order."""
        start = self.f.copy()
        start[self._rightward, 0] = self._inflow[0][self._rightward]
        start[self._leftward, -1] = self._inflow[1][self._leftward]
        f = start
        for order in (4, 3, 2, 1):
            f = self._derivative(f)
            if self._flow is None:
                f *= (-self.grid.dt / order * self._velocity)[:, None]
            else:
                f = (-self.grid.dt / order * self._flow) @ f
            f[self._rightward, 0] = f[self._leftward, -1] = 0.0
            f += start
        return f

    def _potential_difference(self) -> Real:
        total = self.device.built_in - self._memory[DIODE_VOLTAGE]
        return self._force.potential_difference(self._force.components(self.potential, total))

    def _current(self, f: Real) -> Real:
        return self._weight * (self._velocity @ f)[self.grid.inside]

    def _drift(self, source: Real, trace: Real, row: int) -> None:
        """Advect into the FFT's input, and bring the terminals and the potential along."""
        shifted = self._shifted
        shifted[:] = self._advected()
        current = (self._current(self.f) + self._current(shifted)) / 2
        if self._targets.size:
            relax(shifted, 0, self._targets[0], self._kept, self._gained)
        fluxes = (current[0], current[-1], float(current @ self._elastance_share))
        record(self._memory, self._propagator, self._displacement, source, fluxes, trace, row)
        self._densities[1] = self._densities[0]
        self._densities[0] = shifted[:, self.grid.inside].sum(axis=0) * self._weight
        total = self.device.built_in - self._memory[DIODE_VOLTAGE]
        solve_poisson(self._densities[0], self._mesh, total, self.potential)

    def advance(self, source: Real) -> Real:
        trace = np.empty((len(source) - 1, COLUMNS))
        with np.errstate(over="ignore", invalid="ignore"):  # the march reports a divergence
            for row in range(len(trace)):
                self._drift(source, trace, row)
                self._forward()
                angle = self._potential_difference() * (self.grid.dt / HBAR)
                self._spectrum *= runge_kutta_factor(angle)
                self._spectrum *= self._gain
                self._backward()
                if self._targets.size:
                    relax(self.f, 0, self._targets[1], self._kept, self._gained)
        return trace

    def _look_ahead(self, source: Real) -> tuple[Real, Real]:
        current = self._weight * self.wigner() @ self._velocity
        trace = np.empty((1, COLUMNS))
        self._drift(source, trace, 0)
        return trace[0], current
