"""Where a current falls as the bias grows. Currents are sizes, in the order of the curve."""

from typing import NamedTuple

import numpy as np

from wigner_cli.arrays import Real

RIPPLE = 0.02
"""Of the peak current. A computed curve that falls by less has no peak."""

_FAINT_PEAK = 0.1  # of the largest current: a lower peak's fall is measured against that


class Fall(NamedTuple):
    peak: int
    valley: int
    depth: float
    scale: float
    """The current against which the depth counts."""


def shortfall(values: Real) -> Real:
    """How far each lies below the highest before it."""
    return np.asarray(np.maximum.accumulate(values) - values)


def deepest_fall(current: Real) -> Fall:
    depths = shortfall(current)
    valley = int(np.argmax(depths))
    peak = int(np.argmax(current[: valley + 1]))
    return Fall(peak, valley, depths[valley], max(current[peak], _FAINT_PEAK * current.max()))
