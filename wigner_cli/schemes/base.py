"""What the two schemes share: the marched state, and everything done outside the time loop.

A step is Strang's, with the half accelerations of neighbouring steps merged:

    ½ relax · advect · ½ relax · Poisson · accelerate

So the marched f is half an acceleration ahead of the whole step. Its density is that of the whole
step, and `wigner` takes the extra half back.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from wigner_cli.arrays import Complex, Real, State
from wigner_cli.physics import poisson
from wigner_cli.physics.circuit import Circuit
from wigner_cli.physics.constants import HBAR, VELOCITY
from wigner_cli.physics.device import Device
from wigner_cli.physics.relaxation import equilibrium_target, local_target, relax
from wigner_cli.physics.stack import Stack
from wigner_cli.schemes import terminals
from wigner_cli.schemes.grid import Grid


@dataclass(frozen=True, eq=False)
class Profile:
    """One whole step, at the nodes inside the device."""

    terminals: Real
    """A row of the trace."""
    density: Real
    """nm⁻³."""
    current: Real
    """Particles per nm² and fs."""
    potential: Real
    """Band edge plus U, eV."""


def device_cells(device: Device, grid: Grid) -> poisson.Cells:
    inside = grid.inside
    return poisson.cells(device, grid.nodes[inside], grid.faces[inside.start : inside.stop + 1])


class Scheme(ABC):
    f: Real
    """(k, node), per unit of ξ and k/2π, padding included."""

    def __init__(self, device: Device, grid: Grid) -> None:
        self.device, self.grid = device, grid
        self.cells = device_cells(device, grid)
        self.quadrature = self.cells.sizes / self.cells.stretch
        """Weights for ∫ dx over the device's nodes."""
        self._mesh = poisson.packed(self.cells, device.drop is None)
        self._velocity = VELOCITY / device.left.mass * grid.k
        self._weight = grid.dk / (2 * np.pi)
        self._contacts = [side.distribution(grid.k) for side in (device.left, device.right)]
        self._smoothing = np.ones(len(grid.y))
        """What the marched correlations are, relative to the true ones."""

        count = len(self.cells.x)
        self._densities = np.zeros((2, count))
        """At this step and the one before, per unit of ξ."""
        self.potential = np.zeros(count)
        """U, eV."""
        self._memory = np.zeros(terminals.COLUMNS)
        self._displacement = device.capacitance / (2 * grid.dt)
        self._propagator = (device.circuit or Circuit()).propagator(device.capacitance, grid.dt)

        self._kept = np.ones(len(grid.nodes))
        """What a half step of scattering leaves of f. The padding is free of collisions."""
        self._targets = np.zeros((2, 0, 0))
        """f₀/n₀ before and after the acceleration. Empty while nothing scatters."""

    @abstractmethod
    def advance(self, source: Real) -> Real:
        """Take len(source) − 1 steps, given the source voltage at every whole step on the way.

        Returns a trace with a row for the start of each step.
        """

    @abstractmethod
    def _look_ahead(self, source: Real) -> tuple[Real, Real]:
        """The present trace row and particle current. May disturb all the state but `f`."""

    @abstractmethod
    def _advected(self) -> Real:
        """A copy of f after the next advection."""

    @abstractmethod
    def _potential_difference(self) -> Real:
        """(y, node): V(ξ + y/2) − V(ξ − y/2) at the present step."""

    def _refresh(self) -> None:
        """Derive from f and the diode's voltage all that follows from them."""
        self._densities[0] = self.f[:, self.grid.inside].sum(axis=0) * self._weight
        total = self.device.built_in - self._memory[terminals.DIODE_VOLTAGE]
        poisson.solve_poisson(self._densities[0], self._mesh, total, self.potential)

    def _accelerated(self, f: Real, energy: Real) -> Real:
        """f after half a step under the potential difference `energy`."""
        spectrum = np.fft.rfft(f, axis=0) * np.exp(0.5j * self.grid.dt / HBAR * energy)
        return np.fft.irfft(spectrum, len(f), axis=0)

    def from_correlation(self, correlation: Real | Complex) -> Real:
        """The f of ρ(ξ + y/2, ξ − y/2), given by (y, node)."""
        grid = self.grid
        factor = np.exp(1j * grid.k[0] * grid.y) / self._weight
        return np.fft.irfft(np.conj(correlation) * factor[:, None], len(grid.k), axis=0)

    def uniform(self) -> Real:
        """The contacts' distribution, everywhere."""
        position = np.clip(self.grid.nodes / self.device.stack.xi_edges[-1], 0, 1)
        return np.outer(self._contacts[0], 1 - position) + np.outer(self._contacts[1], position)

    def _smoothed(self, f: Real, power: int = 1) -> Real:
        if self._smoothing[-1] == 1:
            return f
        spectrum = np.fft.rfft(f, axis=0).T * self._smoothing**power
        return np.fft.irfft(spectrum.T, len(f), axis=0)

    def start(self, f: Real) -> None:
        """Begin at zero bias from a Wigner function at a whole step."""
        self.f[:] = self._smoothed(f)
        self._memory[:] = 0.0
        self._refresh()
        self.f[:] = self._accelerated(self.f, self._potential_difference())
        self._densities[1] = self._densities[0]
        # There is no half step behind this one. Mirror the half step ahead.
        row = self.profile(np.zeros(2)).terminals
        self._memory[terminals.LEFT :] = 2 * row[terminals.LEFT :]

    def switch_source(self, voltage: float) -> None:
        """Let the source jump now. Only a diode that is wired straight to it jumps too."""
        if self._propagator[0, :4].any():
            return
        before = self._potential_difference()
        self._memory[[terminals.DIODE_VOLTAGE, terminals.LAST_VOLTAGE]] = voltage
        self._refresh()
        self.f[:] = self._accelerated(self.f, self._potential_difference() - before)

    @contextmanager
    def without_circuit(self) -> Iterator[None]:
        """Wire the diode straight to the source, so that settling it sets no circuit ringing."""
        wired = self._propagator
        self._propagator = Circuit().propagator(self.device.capacitance, self.grid.dt)
        try:
            yield
        finally:
            self._propagator = wired

    def begin_scattering(self) -> None:
        """Switch collisions on. For the `equilibrium` target, the present state is that target."""
        scattering = self.device.scattering
        if scattering is None:
            return
        position = self.grid.nodes / self.device.stack.xi_edges[-1]
        local = self._smoothed(local_target(self._contacts[0], self._contacts[1], position))
        targets = [local, local]
        if scattering.target == "equilibrium":
            targets = [equilibrium_target(f, local) for f in (self._advected(), self.f)]
        self._aim_at(np.array(targets))
        self.f[:] = self._relaxed(self.f, self._kept)

    def _aim_at(self, targets: Real) -> None:
        self._targets = targets.copy()
        if self.device.scattering is not None and targets.size:
            self._kept[self.grid.inside] = np.exp(-self.grid.dt / (2 * self.device.scattering.time))

    def _relaxed(self, f: Real, kept: Real) -> Real:
        f = f.copy()
        if self._targets.size:
            relax(f, 0, self._targets[1], kept, np.empty(len(kept)))
        return f

    def state(self) -> State:
        """A copy of all that the next steps depend on."""
        parts = {"f": self.f, "densities": self._densities, "memory": self._memory}
        return {"targets": self._targets} | {name: part.copy() for name, part in parts.items()}

    def restore(self, state: State) -> None:
        self._aim_at(state["targets"])
        self.f[:], self._memory[:] = state["f"], state["memory"]
        self._refresh()
        self._densities[:] = state["densities"]

    @property
    def density(self) -> Real:
        """nm⁻³."""
        return np.asarray(self._densities[0] * self.cells.stretch)

    def profile(self, source: Real) -> Profile:
        """The present step. `source` is the source voltage now and one step on."""
        small = (self._densities, self._memory, self.potential)
        saved = [part.copy() for part in small]
        row, current = self._look_ahead(source)
        for part, value in zip(small, saved, strict=True):
            part[:] = value
        if self.device.drop is None:
            energy = self.device.stack.band_edge(self.cells.x) + self.potential
        else:
            energy = self.band_diagram().band_edge(self.cells.x)
        return Profile(row, self.density, current, energy)

    def band_diagram(self) -> Stack:
        """The sharp band edge plus the present U."""
        device, bias = self.device, self._memory[terminals.DIODE_VOLTAGE]
        if device.drop is not None:
            return device.with_linear_drop(bias)
        x = np.concatenate([[0.0], self.cells.x, [device.stack.length]])
        return device.stack.plus(
            x, np.concatenate([[0.0], self.potential, [device.built_in - bias]])
        )

    def wigner(self) -> Real:
        """(node, k) inside the device at the present whole step, with n = ∫ f dk/2π."""
        f = self._accelerated(self._relaxed(self.f, 1 / self._kept), -self._potential_difference())
        return (self._smoothed(f, -1)[:, self.grid.inside] * self.cells.stretch).T
