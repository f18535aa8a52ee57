"""One band's step, for the U of the moment at which its frame was made: the reference.

    kick at the sites · to the states · turn · add the sources · damp, and back to the sites

The kick is the phase of δU, the change since the reference, and the turn that of the energies.
Contacts and zones are all terminals t, each with a μ_t and with D_t, the matrix of its rate times
Δt. With Γ = Σ D_t, G = (1 + Γ)⁻¹ and Y = Σ D_t s(H − μ_t):

    ρ → G [ρ + Y + Yᵀ + (YΓ + ΓYᵀ)/2] G

That leaves an equilibrium exactly as it is. Terminal t gives Tr (G + G²) D_t [s(H − μ_t) − ρ].
"""

from itertools import pairwise

import numpy as np

from wigner_cli.arrays import Index, Real
from wigner_cli.physics.collisions import open_share
from wigner_cli.physics.constants import HBAR
from wigner_cli.schemes.modal import passes
from wigner_cli.schemes.modal.basis import Basis
from wigner_cli.schemes.modal.filling import supply
from wigner_cli.schemes.modal.states import rows

# Products below single precision's range would be slow, and these keep them out of it.
_FAINTEST_WAVE = 1e-12


class Frame:
    def __init__(self, basis: Basis, potential: Real, voltage: float) -> None:
        model = basis.model
        self.energies, self.states = basis.levels(potential)
        size, waves = len(self.energies), basis.waves_of(self.states)
        angles = -self.energies * model.grid.dt / HBAR
        self._turn = np.cos(angles), np.sin(angles)

        rates = model.absorbed[:, None]
        if len(model.zones):
            above = self.energies - (model.edges[basis.band] + potential)[:, None]
            rates = rates + model.scattered[:, None] * open_share(above / model.softness)
        waves *= np.sqrt(rates)
        self.contacts = [_squared(waves[:, part]) for part in model.outside]
        self._zones = _zone_matrices(waves, model.zones)
        self.weights: Real = 2 * self._zones[:, 0].astype(float)
        """(zone, state): the diagonals of their D."""
        scattering = np.zeros((size, size))
        passes.add_unpacked(self._zones.sum(axis=0, dtype=float), 1.0, scattering)

        self._total = scattering + self.contacts[0] + self.contacts[1]
        kept = np.linalg.inv(np.eye(size) + self._total)
        self._forth, twice = kept @ self.states.T, kept @ kept
        self._counted = kept + twice
        taken = self._counted @ np.array([*self.contacts, scattering])
        self._takers = passes.packed(taken).reshape(3, -1)
        self._pairs, self._kept_twice = np.empty((2, *passes.packed_shape(size)))
        passes.fill_pairs(twice, self._kept_twice)
        band, fermis = model.bands[basis.band], model.fermi - np.array([[0.0], [voltage]])
        self.supplies = supply(band, fermis - self.energies, model.kt)[0]
        """Of the two contacts."""
        self._work, self._further = np.empty((2, size, size)), np.empty_like(self._zones)

    def feed(self, supplies: Real, slopes: Real) -> Real:
        """Take each zone's s(H − μ), and what each further electron that it holds adds to that.

        Gives the charge that each such electron makes the zone give back in this band.
        """
        size, sums = len(self.energies), np.zeros((2, *self._pairs.shape))
        supplies, slopes = np.tile(supplies / 2, 2), np.tile(slopes, 2)
        yields = passes.fill_sources(
            self._zones, supplies, slopes, self._kept_twice, sums, self._further
        )
        zones = np.zeros((size, size))
        passes.add_unpacked(sums[0], 1.0, zones)
        passes.add_unpacked(sums[1], -1.0, zones)
        parts = [*(d * s for d, s in zip(self.contacts, self.supplies, strict=True)), zones]
        self._given = np.array([np.vdot(self._counted, part) for part in parts])
        half = (parts[0] + parts[1] + zones) @ (np.eye(size) + self._total / 2)
        self._sources = half + half.T
        self._yields = yields
        return yields

    def among_states(self, rho: Real) -> Real:
        return np.asarray(self.states.T @ rho @ self.states)

    def held(self, m: Real) -> Real:
        """Each zone's Tr D_k ρ, for a ρ among the states.

        The diagonal is all that an equilibrium has, so single precision will do for the rest.
        """
        passes.fill_pairs(m, self._pairs)
        rest = self._pairs[1:].astype(np.float32).ravel()
        coherent = self._zones.reshape(-1, self._pairs.size)[:, len(m) :] @ rest
        return np.asarray(self.weights @ m.diagonal() + coherent)

    def fly(self, rho: Real, cos: Real, sin: Real) -> tuple[Real, Real]:
        """Kick and turn. Gives what the zones then hold, and what the terminals are about to give.

        Those are the two contacts, and all zones together at the μ that they were fed with.
        """
        first, second = self._work
        passes.turn(rho, cos, sin, first)
        np.dot(self.states.T, first, out=second)
        np.dot(second, self.states, out=first)
        passes.turn(first, *self._turn, second)
        return self.held(second), self._given - self._takers @ self._pairs.ravel()

    def land(self, excess: Real) -> Real:
        """End the step that `fly` began. Each zone gives back this `excess` besides."""
        first, second = self._work
        second += self._sources
        if len(excess):
            further = excess.astype(np.float32) @ self._further.reshape(len(excess), -1)
            passes.add_unpacked(further.reshape(self._pairs.shape), 1.0, second)
            # The charge that single precision has rounded away goes into the lowest state.
            kept = self._kept_twice.ravel()
            second[0, 0] += 2 * (excess @ self._yields - kept @ further) / kept[0]
        np.dot(self._forth.T, second, out=first)
        return np.asarray(first @ self._forth)


def _squared(waves: Real) -> Real:
    flat = rows(waves)
    return np.asarray(flat.T @ flat)


def _zone_matrices(waves: Real, bounds: Index) -> Real:
    """Packed, and in single precision. As they are rounded so they are used, which keeps charge."""
    size = waves.shape[2]
    by_point = np.ascontiguousarray(waves.transpose(1, 0, 2), np.float32)
    by_point[np.abs(by_point) < _FAINTEST_WAVE] = 0.0
    matrices = np.empty((max(len(bounds) - 1, 0), size, size), np.float32)
    for matrix, (first, stop) in zip(matrices, pairwise(bounds), strict=True):
        own = rows(by_point[first:stop])
        np.dot(own.T.copy(), own, out=matrix)
    return passes.packed(matrices, np.float32)
