"""The U for which the frames were made, and δU, its change since then."""

from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from wigner_cli.arrays import Real, State
from wigner_cli.schemes.modal.basis import Basis
from wigner_cli.schemes.modal.collisions import Collisions
from wigner_cli.schemes.modal.frame import Frame


def _at_sites(rhos: Sequence[Real]) -> Real:
    return np.concatenate([rho.diagonal() for rho in rhos])


class Reference:
    """`charges` are the sites' at that moment, and `shapes` say by (point, site) where they lay."""

    def __init__(
        self, bases: Sequence[Basis], potential: Real, voltage: float, charges: Real, shapes: Real
    ) -> None:
        self.model = model = bases[0].model
        self.potential, self.voltage, self._charges, self._shapes = (
            potential,
            voltage,
            charges,
            shapes,
        )
        self.frames = [Frame(basis, potential, voltage) for basis in bases]
        self.collisions = Collisions(model, self.frames)
        self._inner = shapes[model.inside]
        self._share = model.poisson.share @ shapes
        ends = np.cumsum([0, *(len(basis.flat) for basis in bases)])
        self._parts = [slice(*pair) for pair in pairwise(ends)]

    @classmethod
    def at(
        cls, bases: Sequence[Basis], rhos: Sequence[Real], voltage: float, offset: Real
    ) -> "Reference":
        model = bases[0].model
        electrons, shapes = zip(
            *(b.shapes(rho) for b, rho in zip(bases, rhos, strict=True)), strict=True
        )
        inner = np.sum(electrons, axis=0)[model.inside]
        potential = model.poisson.potential(inner, model.built_in - voltage) + offset
        return cls(bases, potential, voltage, _at_sites(rhos), np.hstack(shapes))

    @classmethod
    def restored(cls, bases: Sequence[Basis], state: State) -> "Reference":
        return cls(
            bases, state["potential"], float(state["voltage"]), state["charges"], state["shapes"]
        )

    def state(self) -> State:
        return {
            "potential": self.potential,
            "voltage": np.array(self.voltage),
            "charges": self._charges,
            "shapes": self._shapes,
        }

    def _induced(self, rhos: Sequence[Real]) -> Real:
        """The part of δU that the electrons make, at the points inside the device."""
        moved = self._inner @ (_at_sites(rhos) - self._charges)
        return np.asarray(self.model.poisson.response @ moved)

    def change(self, rhos: Sequence[Real], voltage: float) -> Real:
        """δU at every band's sites."""
        change = (self.voltage - voltage) * self._share
        return change if self.model.poisson.is_fixed else change + self._induced(rhos) @ self._inner

    def present_potential(self, rhos: Sequence[Real], voltage: float) -> Real:
        """U at the points."""
        potential = self.potential + (self.voltage - voltage) * self.model.poisson.share
        potential[self.model.inside] += self._induced(rhos)
        return np.asarray(potential)

    def phases(self, angles: Real) -> Iterator[tuple[Real, Real]]:
        """For each band, the cosines and sines of a kick that turns back by these `angles`."""
        cos, sin = np.cos(angles), -np.sin(angles)
        return ((cos[part], sin[part]) for part in self._parts)
