"""The device on the elements' points: all that stays the same throughout a march."""

from functools import cached_property, lru_cache

import numpy as np

from wigner_cli.arrays import Real
from wigner_cli.physics.collisions import softness
from wigner_cli.physics.constants import HBAR, KINETIC
from wigner_cli.physics.contacts import kane_energy
from wigner_cli.physics.device import Device
from wigner_cli.schemes.modal.electrostatics import Electrostatics
from wigner_cli.schemes.modal.elements import Elements
from wigner_cli.schemes.modal.grid import ModalGrid
from wigner_cli.schemes.modal.pads import Pad
from wigner_cli.schemes.modal.states import FlatBand, band_edges
from wigner_cli.steady.green import Band

_EMPTIEST = 300.0  # in k_B T above μ, which keeps a product of two supplies within a double's range


def supply(band: Band, depth: Real, kt: float) -> tuple[Real, Real]:
    """Electrons per nm² in a state of this band that lies `depth` below μ, and their slope in μ."""
    above = np.maximum((depth + band.centre - band.low) / kt, -_EMPTIEST)
    filled, slope = _softplus(above)
    if np.isfinite(band.high).all():
        beyond, its_slope = _softplus(above - (band.high - band.low) / kt)
        filled, slope = filled - beyond, slope - its_slope
    return band.states * kt * filled, band.states * slope


def _softplus(x: Real) -> tuple[Real, Real]:
    """ln(1 + eˣ), and its slope."""
    small = np.exp(-np.minimum(np.abs(x), 2 * _EMPTIEST))
    return np.maximum(x, 0) + np.log1p(small), np.where(x > 0, 1, small) / (1 + small)


class Model:
    def __init__(self, device: Device, grid: ModalGrid) -> None:
        stack, self.device, self.grid = device.stack, device, grid
        self.elements = elements = Elements(grid.walls, grid.degrees)
        self.poisson = Electrostatics(device, elements)
        self.inside = inside = self.poisson.inside
        self.outside = (slice(0, inside.start), slice(inside.stop, None))
        self.kt, self.softness = device.left.thermal_energy, softness(device.left.thermal_energy)
        self.bands = [Band(*row) for row in grid.bands]
        inertia, alpha = (
            stack.means(values, elements.faces)
            for values in (stack.mass / KINETIC, stack.nonparabolicity)
        )
        flat = band_edges(stack, elements)
        self.edges = [flat + kane_energy(band.k2 / inertia, alpha) for band in self.bands]
        """Where each band begins, without U."""

        self.pads = [Pad.of(device, side, length) for side, length in enumerate(grid.pads(device))]
        absorber = self.pads[0].absorber(-elements.x) + self.pads[1].absorber(
            elements.x - stack.length
        )
        rates = device.scattering.rates(stack) if device.scattering else 0 * stack.mass
        self.absorbed = np.expm1(absorber * grid.dt / HBAR)
        self.scattered = np.expm1(stack.means(rates, elements.faces) * grid.dt / 2)
        """A step divides a wave by 1 plus these two."""
        self.zones = np.unique(np.searchsorted(elements.middles, grid.cuts))
        """The first point of each zone, and the one past the last zone. Empty if none scatters."""

        left, right = (self._reservoir(side) for side in (0, 1))
        self.fermi, self.built_in = left, left - right
        """The left contact's μ on the scale of the band offsets, and U at the right end at rest."""

    @cached_property
    def flat_bands(self) -> list[FlatBand]:
        return [FlatBand(self.device.stack, self.elements, band.k2) for band in self.bands]

    def local_fermis(self, zones: Real, voltage: float) -> Real:
        """μ at each point, between the contacts'. Without zones it is that of the nearer contact."""
        contacts = self.fermi, self.fermi - voltage
        fermis = np.where(self.elements.x < sum(self.device.regions.active) / 2, *contacts)
        if len(zones):
            inner = np.repeat(zones, np.diff(self.zones))
            fermis[self.inside] = np.clip(inner, min(contacts), max(contacts))
        return fermis

    def _reservoir(self, side: int) -> float:
        """μ at which these few bands hold the contact's electrons, so that it stays flat."""
        device, pad = self.device, self.pads[side]
        contact, edge = (
            (device.left, device.stack.start[0]),
            (device.right, device.stack.end[-1]),
        )[side]
        fermi, top = contact.fermi, contact.energy_reach(40)
        if device.kane and device.drop is None:
            step = contact.wavenumber(top * (1 + pad.alpha * top)) / 1000
            k2 = np.add.outer(((np.arange(1000) + 0.5) * step) ** 2, self.grid.bands[:, 0])
            energies, wanted = kane_energy(KINETIC * k2 / pad.mass, pad.alpha), contact.density
            for _ in range(8):
                held, slope = map(
                    np.sum, supply(Band(*self.grid.bands.T), fermi - energies, self.kt)
                )
                fermi -= np.log(held * step / np.pi / wanted) * held / slope
        return float(edge + fermi)


@lru_cache(maxsize=2)
def model_of(device: Device, grid: ModalGrid) -> Model:
    """The schemes of one plan share it."""
    return Model(device, grid)
