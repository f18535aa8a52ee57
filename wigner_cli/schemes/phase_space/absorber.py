"""Absorption at large separations y, which would otherwise wrap round and return.

Manolopoulos's transmission-free form, of width w from y₀, with z = c (y − y₀)/w:

    rate = (ħ/2m)(2π/w)² [4/(c − z)² + 4/(c + z)² − 8/c²] (1 − exp(−z²))

The last factor softens the onset. An abrupt one scatters a few electrons to high momenta, which an
opaque device shows. Density and current live at y = 0 and are untouched.
"""

import numpy as np

from wigner_cli.arrays import Real
from wigner_cli.physics.constants import VELOCITY
from wigner_cli.schemes.phase_space.grid import PhaseGrid

_C = 2.62206


def survival(grid: PhaseGrid, mass: float) -> Real:
    """The part of each correlation that outlives one step."""
    if grid.absorber is None:
        return np.ones(len(grid.y))
    start, end = grid.absorber
    z = _C * np.clip((grid.y - start) / (end - start), 0, 1 - 1e-9)
    shape = 4 / (_C - z) ** 2 + 4 / (_C + z) ** 2 - 8 / _C**2
    shape *= -np.expm1(-(z**2))
    rate = VELOCITY / (2 * mass) * (2 * np.pi / (end - start)) ** 2 * shape
    return np.asarray(np.exp(-rate * grid.dt))
