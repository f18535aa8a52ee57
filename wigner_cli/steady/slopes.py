"""How a steady state changes with the voltage, exactly.

Newton's linear form can be off by a fifth. So it only guides an iteration on the true equations,
for a change so small that they are linear, and on the state's own energy grid.
"""

from typing import NamedTuple

import numpy as np

from wigner_cli.arrays import Real, mixed
from wigner_cli.steady.newton import Linearised
from wigner_cli.steady.solver import PER_FLUX, Point, Solver

_SMALL_EV = 1e-6
_BALLISTIC_V = 1e-4  # a narrow level would move off the grid, so each side gets a grid of its own
_SETTLED, _USABLE = 1e-3, 0.02  # the last iteration's change, as a share
_LEVEL = 0.1  # of J/V: a smaller slope is measured against that
_MOST_ITERATIONS = 12


class Slopes(NamedTuple):
    """Per volt across the layers and their contacts."""

    conductance: float
    """Electrons per nm², fs and V."""
    capacitance: float
    """The largest change of the displacement outside the contacts, electrons per nm² and V."""


def slopes(solver: Solver, point: Point, settled: float = _SETTLED) -> Slopes:
    """NaN where they cannot be found. A fixed drop has no capacitance."""
    model = solver.model
    if model.scattering is None:
        near = point.voltage + _BALLISTIC_V * np.array([-1, 1])
        rise = np.diff([solver.ballistic(voltage).current for voltage in near])[0] / np.ptp(near)
        change = np.zeros(model.size)
    else:
        change, rise = _per_volt(solver, point, settled)
        rise += solver.leakage.slope(point.voltage)
    displacement = -np.diff(change[model.nodes]) / model.mesh.elastance
    # A contact's band slides over the fixed energies, and their slight error makes a dipole there.
    cell = np.argmax(np.abs(displacement) / model.mesh.screening(point.electrons))
    largest = displacement[cell] if model.drop is None else np.nan
    terminal = solver.circuit.at_rest(1.0, rise)[0]
    return Slopes(float(rise / terminal), float(largest / terminal))


def _per_volt(solver: Solver, point: Point, settled: float) -> tuple[Real, float]:
    """Of the state, and of the current."""
    model, about, grid = solver.model, point.about, point.grid
    if not point.voltage:  # nothing flows at rest, so that grid has not resolved any flux
        grid = model.integrals(about + _SMALL_EV * point.slope / point.slope[-1], grid).grid
    found = model.integrals(about, grid)
    linear = Linearised(model, about, found)
    unit, matters = linear.unit(found), solver.matters(linear)

    def newton(state: Real) -> Real:
        """Its step at a fixed voltage, and the current that this leads to."""
        there = model.integrator.on(model.chain(state), model.bands, found)
        step = linear.change(state, there)
        return np.append(step.state, (linear.flux(there) + step.flux * unit) * PER_FLUX)

    unchanged, change = newton(about), linear.per_volt.state
    level = _LEVEL * point.current / (point.voltage or np.inf)
    past, rise, size = list[Real](), np.inf, np.inf
    for _ in range(_MOST_ITERATIONS):
        reach = np.abs(change * matters).max()
        step = (newton(about + change * _SMALL_EV / reach) - unchanged) * reach / _SMALL_EV
        past.append(np.array([np.append(change, 0) + step, np.append(step[:-1] * matters, 0)]))
        before, (change, (rise,)) = rise, np.split(mixed(np.array(past)), [-1])
        size = max(np.abs(past[-1][1]).max() / reach, abs(rise - before) / max(abs(rise), level))
        if not size > settled:
            break
    return (change, float(rise)) if size < _USABLE else (np.nan * change, np.nan)
