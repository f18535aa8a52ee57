"""The contacts inject Fermi-Dirac electrons, summed over their transverse momenta:

f(k) = (m k_B T/πħ²) ln(1 + exp((μ − ħ²k²/2m)/k_B T)),   n = ∫ f dk/2π
"""

from dataclasses import dataclass

import numpy as np

from wigner_cli.arrays import Real
from wigner_cli.physics.constants import BOLTZMANN, HBAR, KINETIC


@dataclass(frozen=True)
class Contact:
    fermi: float
    """μ above the contact's own band edge, eV."""
    mass: float
    temperature: float

    @property
    def thermal_energy(self) -> float:
        return BOLTZMANN * self.temperature

    def supply(self, energy: Real) -> Real:
        """Electrons per nm² in a state with `energy` (eV above the band edge) along x."""
        kt = self.thermal_energy
        states = self.mass / (2 * np.pi * KINETIC)
        return np.asarray(states * kt * np.logaddexp(0, (self.fermi - energy) / kt))

    def distribution(self, k: Real) -> Real:
        return self.supply(KINETIC * k**2 / self.mass)

    def energy_reach(self, thermal_widths: float) -> float:
        """The energy that lies so many k_B T into the tail of the distribution, eV."""
        return max(self.fermi, 0.0) + thermal_widths * self.thermal_energy

    def wavenumber(self, energy: float) -> float:
        return float(np.sqrt(max(energy, 0.0) * self.mass / KINETIC))

    @property
    def density(self) -> float:
        """nm⁻³. The integrand is even and analytic, so the midpoint rule converges fast."""
        dk = self.wavenumber(self.energy_reach(40)) / 2000
        return float(self.distribution((np.arange(2000) + 0.5) * dk).sum() * dk / np.pi)

    @property
    def flux(self) -> float:
        """Electrons injected per nm² and fs."""
        step = self.energy_reach(40) / 2000
        return float(self.supply((np.arange(2000) + 0.5) * step).sum() * step / (2 * np.pi * HBAR))


@dataclass(frozen=True)
class Holes:
    gap: float
    masses: tuple[float, ...]

    def density(self, fermi: float, temperature: float) -> float:
        return sum(Contact(-self.gap - fermi, mass, temperature).density for mass in self.masses)


def neutral_contact(doping: float, mass: float, temperature: float, holes: Holes | None) -> Contact:
    """The contact whose μ solves n − p = N_D, with `doping` in nm⁻³."""
    low, high = -10.0, 100.0
    while high - low > 1e-13:
        middle = (low + high) / 2
        positive = doping + (holes.density(middle, temperature) if holes else 0.0)
        if Contact(middle, mass, temperature).density > positive:
            high = middle
        else:
            low = middle
    return Contact(low, mass, temperature)
