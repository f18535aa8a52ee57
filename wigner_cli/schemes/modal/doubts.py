"""Signs that `modal` has too few states, or pads that reflect."""

from collections.abc import Sequence

import numpy as np

from wigner_cli.accuracy import TOLERANCE
from wigner_cli.arrays import Real
from wigner_cli.notices import Warnings, sized
from wigner_cli.schemes.modal.reference import Reference

_TOP_SHARE = 0.05  # of a band's states
# The error in a current, over the amplitude that comes back of the electrons that carry it. The
# phase of that amplitude turns with the energy, and so most of it cancels.
_FELT_REFLECTION = 0.15
_LEAST_FLUX = 1e-9  # of the injected one, below which what a pad takes is rounding


def of_state(reference: Reference, rhos: Sequence[Real]) -> Warnings:
    model, found = reference.model, Warnings()
    tolerance = TOLERANCE[model.grid.request.accuracy]
    among = [f.among_states(rho) for f, rho in zip(reference.frames, rhos, strict=True)]
    if (top := top_weight(among)) > tolerance / 10:
        found["top states"] = sized(
            top,
            f"{top:.2%} of the electrons are in the highest states that are kept, so some are"
            " missing. Raise grid.accuracy, and run `wigner verify`.",
        )
    for side, name in enumerate(("left", "right")):
        if (back := reflected(reference, among, side)) * _FELT_REFLECTION > tolerance:
            found[f"reflection {name}"] = sized(
                back,
                f"The {name} pad reflects {back:.0%} of the amplitude of the slow electrons that"
                f" carry the current. Set grid.padding = {2 * model.pads[side].length:.0f}, and run"
                " `wigner verify`.",
            )
    return found


def top_weight(among: Sequence[Real]) -> float:
    """Given each band's ρ among its states."""
    filled = [rho.diagonal() for rho in among]
    top = sum(np.abs(each[-int(np.ceil(_TOP_SHARE * len(each))) :]).sum() for each in filled)
    return float(top / sum(each.sum() for each in filled))


def reflected(reference: Reference, among: Sequence[Real], side: int) -> float:
    """The mean amplitude, over what the pad takes or gives beyond its equilibrium."""
    model, end = reference.model, -side
    back, total = 0.0, _LEAST_FLUX * model.device.left.flux * model.grid.dt
    for frame, rho, edge in zip(reference.frames, among, model.edges, strict=True):
        beyond = (rho + rho.T) / 2 - np.diag(frame.supplies[side])
        taken = np.abs(2 * np.sum(frame.contacts[side] * beyond, axis=1))
        kinetic = frame.energies - edge[end] - reference.potential[end]
        # What lies below the pad's band edge cannot enter it.
        back += taken @ (model.pads[side].reflection(kinetic) * (kinetic > 0))
        total += taken.sum()
    return float(back / total)
