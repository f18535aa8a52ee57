"""The source drives the diode through R and L in series, with C in parallel to the diode:

    (C + C_diode) dV/dt = I − J,   L dI/dt = V_source − R I − V

J is the diode's particle current and C_diode = ε₀/∫dx/ε. Everything is per unit area, with
currents in electrons per nm² and fs. The equations are linear, so a step is taken exactly, for J
constant and the source linear in time. That is stable however stiff the circuit is.
"""

from dataclasses import dataclass

import numpy as np

from wigner_cli.arrays import Real
from wigner_cli.physics.constants import AMPS_PER_CM2

_SECOND = 1e15  # fs


@dataclass(frozen=True)
class Circuit:
    resistance: float = 0.0
    inductance: float = 0.0
    capacitance: float = 0.0

    @classmethod
    def from_si(cls, ohms: float, henries: float, farads: float, area_cm2: float) -> "Circuit":
        amps = area_cm2 * AMPS_PER_CM2
        return cls(ohms * amps, henries * _SECOND * amps, farads * _SECOND / amps)

    def propagator(self, diode_capacitance: float, dt: float) -> Real:
        """(2, 5): the next (V, I) from (V, I, J, this source voltage, the next one)."""
        capacitance = self.capacitance + diode_capacitance
        resistance, inductance = self.resistance, self.inductance
        # Ringing faster than a step would alias, and an inductance so small drops no voltage.
        if inductance * capacitance > dt**2:
            rates = np.zeros((5, 5))  # of V, I/C, J/C, the source and its change in a step
            rates[0, 1:3] = 1, -1
            rates[1, [0, 3]] = np.array([-1, 1]) / (inductance * capacitance)
            rates[1, 1] = -resistance / inductance
            rates[3, 4] = 1 / dt
            from scipy.linalg import expm

            scale = np.array([1, capacitance, capacitance, 1, 1])
            step = (expm(rates * dt) * scale[:, None] / scale)[:2]
            step[:, 3] -= step[:, 4]
            return np.ascontiguousarray(step)
        if resistance * capacitance < 1e-6 * dt:
            return np.array([[0, 0, 0, 0, 1.0], [0, 0, 1, -capacitance / dt, capacitance / dt]])
        elapsed = dt / (resistance * capacitance)
        gone = -np.expm1(-elapsed)
        lag = gone / elapsed
        voltage = np.array([1 - gone, 0, -resistance * gone, lag - 1 + gone, 1 - lag])
        return np.array([voltage, (np.array([0, 0, 0, 0, 1]) - voltage) / resistance])
