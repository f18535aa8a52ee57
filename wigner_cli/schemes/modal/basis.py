"""The states that are kept of one band, as the eigenvectors of x among them.

These "sites" are as narrow as the states allow. Between them the charge is nearly the diagonal of
ρ, and a small change of U nearly a phase.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import LinAlgError, eigh, svd

from wigner_cli.arrays import Real
from wigner_cli.schemes.modal import passes
from wigner_cli.schemes.modal.model import Model
from wigner_cli.schemes.modal.states import electrons_of, matrix_of, rows

_FAINTEST_SITE = 1e-3  # of the fullest, below which a site's shape is just that of its wave
_OCCUPIED = 10.0  # k_B T above μ, up to which a band has electrons
_FEEDING_NM = 10.0
LEFT_PAD, DEVICE, RIGHT_PAD, AHEAD = range(4)


@dataclass(frozen=True, eq=False)
class Basis:
    model: Model
    band: int
    waves: Real
    """(component, point, site)."""
    flat: Real
    """H without U."""

    @classmethod
    def at(cls, model: Model, band: int, potential: Real, tops: Real) -> "Basis":
        waves, flat = model.flat_bands[band].states(potential, tops)
        sites = eigh(matrix_of(model.elements.x, waves), driver="evd", check_finite=False)[1]
        return cls(model, band, (rows(waves) @ sites).reshape(waves.shape), sites.T @ flat @ sites)

    def levels(self, potential: Real) -> tuple[Real, Real]:
        """The energies in this U, and their states by (site, state)."""
        matrix = self.flat + matrix_of(potential, self.waves)
        energies, states = eigh(matrix, driver="evd", overwrite_a=True, check_finite=False)
        return energies, np.ascontiguousarray(states)

    def waves_of(self, states: Real) -> Real:
        return np.asarray(rows(self.waves) @ states).reshape(self.waves.shape)

    def charges(self, rho: Real) -> Real:
        """In each pad and in the device, and the device's weighted by the elastance AHEAD of it."""
        pairs = np.empty(passes.packed_shape(len(rho)))
        passes.fill_pairs(rho, pairs)
        return np.asarray(self._meters @ pairs.ravel())

    @cached_property
    def _meters(self) -> Real:
        model, inside = self.model, self.model.inside
        left, right = (rows(self.waves[:, part]) for part in model.outside)
        within = rows(self.waves[:, inside])
        ahead = matrix_of(model.poisson.ahead[inside], self.waves[:, inside])
        matrices = np.array([left.T @ left, within.T @ within, right.T @ right, ahead])
        return passes.packed(matrices).reshape(4, -1)

    def electrons(self, rho: Real) -> Real:
        """At each point inside the device."""
        return electrons_of(rho, self.waves[:, self.model.inside])

    def shapes(self, rho: Real) -> tuple[Real, Real]:
        """The electrons at each point, and by (point, site) how each site's share of them lies.

        Each shape adds up to 1, and is centred on its site.
        """
        real = (rho + rho.T) / 2
        shares = np.sum(self.waves_of(real) * self.waves, axis=0)
        faint = _FAINTEST_SITE * max(real.diagonal().max(), 1e-300)
        shapes = shares + faint * np.einsum("cpn,cpn->pn", self.waves, self.waves)
        return shares.sum(axis=1), shapes / (np.abs(real.diagonal()) + faint)

    def taking(self, rho: Real, other: "Basis") -> Real:
        """`rho` of another basis, by the isometry that is nearest to the projection.

        The states that are left out follow a change of U at once. So what a projection would lose
        to them is not lost: it has moved with the states that are kept.
        """
        overlap = rows(self.waves).T @ rows(other.waves)
        try:
            left, _, right = svd(overlap, full_matrices=False)
        except LinAlgError:  # the quick method can fail where so many singular values are 1
            left, _, right = svd(overlap, full_matrices=False, lapack_driver="gesvd")
        isometry = left @ right
        return np.asarray(isometry @ rho @ isometry.T)


def bases_for(model: Model, potential: Real, fermis: Real, lift: float = 0.0) -> list[Basis]:
    """Each band's reaches the headroom above the local `fermis`, wherever those fill it.

    What fills it near the active layers can cross them, and so counts everywhere. The electrons of
    a cap that find no such state in the lead stay where they are.
    """
    x, (first, last), bases = model.elements.x, model.device.regions.active, []
    near = (x > first - _FEEDING_NM) & (x < last + _FEEDING_NM)
    for index, (band, edge) in enumerate(zip(model.bands, model.edges, strict=True)):
        below = band.centre - band.low
        filled = fermis + below - edge - potential > -_OCCUPIED * model.softness
        crossing = fermis[filled & near].max(initial=fermis.min())
        tops = np.where(filled, np.maximum(fermis, crossing), crossing)
        bases.append(Basis.at(model, index, potential, tops + below + model.grid.headroom + lift))
    return bases
