"""The zones, each of which gives back what it takes, as the steady solver's probes do:

    ∂t ρ = −Σ_k {γ_k, ρ − s(H − μ_k)},   Tr γ_k [ρ − s(H − μ_k)] = 0

γ_k is o/2τ over zone k, with √o on each side, and the trace runs over all bands. μ_k is solved for
now and then. In between, each step follows it to first order, which is exact for a thin gas.
"""

from collections.abc import Sequence

import numpy as np

from wigner_cli.arrays import Real
from wigner_cli.schemes.modal.filling import supply
from wigner_cli.schemes.modal.frame import Frame
from wigner_cli.schemes.modal.model import Model
from wigner_cli.steady.green import Band

_NOTHING = 1e-60  # nm⁻², for a zone in which rounding has left no electron
_LONGEST_STEP_EV = 0.1
_CLOSE_ENOUGH = 1e-3  # of k_B T. The steps make up for the rest to first order.
# In a cold barrier the states near μ hardly scatter, and to first order an excess would fill them
# without bound. So every state takes at least this much of what a full one does.
_EVEN_SHARE = 1e-5
_ROUNDING = 1e-12  # of every state's filling. A cold barrier's μ would follow such noise anywhere.
_MOST_ITERATIONS = 40


class Collisions:
    def __init__(self, model: Model, frames: Sequence[Frame]) -> None:
        self._frames, self._kt = frames, model.kt
        sizes = [len(frame.energies) for frame in frames]
        self._bands = Band(*np.repeat(model.grid.bands, sizes, axis=0).T)
        self._ends = np.cumsum(sizes)[:-1]
        self._energies = np.concatenate([frame.energies for frame in frames])
        self._weights = np.hstack([frame.weights for frame in frames])

    def _supplies(self, fermis: Real) -> tuple[Real, Real, Real, Real]:
        """s and its slope by (zone, state), and what each zone holds of either."""
        given, slopes = supply(self._bands, fermis[:, None] - self._energies, self._kt)
        full, rise = (np.sum(self._weights * each, axis=1) for each in (given, slopes))
        return given, slopes, full, rise + 1e-300

    def solve(self, rhos: Sequence[Real], fermis: Real) -> Real:
        """Each zone's μ, by Newton's method from these."""
        pairs = zip(self._frames, rhos, strict=True)
        held = np.sum([frame.held(frame.among_states(rho)) for frame, rho in pairs], axis=0)
        rounding = _ROUNDING * self._kt * (self._weights @ self._bands.states)
        for _ in range(_MOST_ITERATIONS):
            _, _, full, rise = self._supplies(fermis)
            step = np.log(np.maximum(held, _NOTHING) / (full + 1e-300)) * full / rise
            step = np.clip(step, -_LONGEST_STEP_EV, _LONGEST_STEP_EV)
            step *= (held > 0) & (np.abs(held - full) > rounding)
            fermis = fermis + step
            if not np.abs(step).max(initial=0.0) ** 2 > _CLOSE_ENOUGH * self._kt**2:
                break
        return fermis

    def feed(self, fermis: Real) -> None:
        given, slopes, self._full, _ = self._supplies(fermis)
        slopes += _EVEN_SHARE * self._bands.states
        rise = np.sum(self._weights * slopes, axis=1) + 1e-300
        parts = (np.split(each, self._ends, axis=1) for each in (given, slopes / rise[:, None]))
        self._yields = np.sum(list(map(Frame.feed, self._frames, *parts)), axis=0)
        self._per_excess = self._full / (self._yields @ self._full + 1e-300)

    def excess(self, held: Real, given: float) -> Real:
        """What each zone must give back beyond its feed. `given` is their net gain without that.

        A zone's own balance holds to first order in Δt/τ. All share what is left, so that the
        device's charge is kept to rounding.
        """
        excess = held - self._full
        return np.asarray(excess - (given + self._yields @ excess) * self._per_excess)
