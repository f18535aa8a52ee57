"""Free flight, solved exactly in time:  f(ξ, k) ← f(ξ − v Δt, k).

The shifted value is interpolated through 16 nodes. Its weights are fixed for each k. Written as a
difference of fluxes through the cell faces, the same sum conserves charge to rounding.
"""

import numpy as np

from wigner_cli.arrays import Index, Real, kernel

POINTS = 16


def stencils(cells_per_step: Real) -> tuple[Index, Real]:
    """For each k, the offset of the first node and the Lagrange weights (k, POINTS)."""
    first = np.floor(-cells_per_step).astype(np.int64) - POINTS // 2 + 1
    distance = (-cells_per_step - first)[:, None] - np.arange(POINTS)
    weights = np.empty((len(first), POINTS))
    for point in range(POINTS):
        others = np.delete(np.arange(POINTS), point)
        weights[:, point] = np.prod(distance[:, others] / (point - others), axis=1)
    return first, weights


def flux_weights(first: Index, weights: Real, reach: int) -> Real:
    """(k, 2 reach): the part of each cell around a face that crosses it to the right."""
    offsets = (first[:, None] + np.arange(POINTS))[:, :, None]
    cell = np.arange(-reach, reach)
    crosses = np.where(cell < 0, offsets <= cell, -1.0 * (offsets > cell))
    return np.asarray(np.einsum("kp,kpc->kc", weights, crosses))


@kernel
def extend_outflow(f: Real, first: int, last: int) -> None:
    """Continue the outgoing half of f into the ghost cells beside the columns `first` and `last`."""
    half = f.shape[0] // 2
    for j in range(half):
        for i in range(1, POINTS // 2 + 1):
            f[j, first - i] = f[j, first]
            f[half + j, last + i] = f[half + j, last]


@kernel
def advect(f: Real, column: int, count: int, first: Index, weights: Real, out: Real) -> None:
    """Shift `count` columns of `f` (k, ξ), from `column` on, into `out`."""
    for j in range(f.shape[0]):
        row, result, w = f[j, column + first[j] :], out[j], weights[j]
        # Eight weights at a time stay in registers.
        a, b, c, d, e, g, h, m = w[0], w[1], w[2], w[3], w[4], w[5], w[6], w[7]
        for i in range(count):
            result[i] = (a * row[i] + b * row[i + 1] + c * row[i + 2] + d * row[i + 3]) + (
                e * row[i + 4] + g * row[i + 5] + h * row[i + 6] + m * row[i + 7]
            )
        a, b, c, d, e, g, h, m = w[8], w[9], w[10], w[11], w[12], w[13], w[14], w[15]
        for i in range(count):
            result[i] += (a * row[i + 8] + b * row[i + 9] + c * row[i + 10] + d * row[i + 11]) + (
                e * row[i + 12] + g * row[i + 13] + h * row[i + 14] + m * row[i + 15]
            )


@kernel
def face_flux(f: Real, column: int, crossing: Real) -> float:
    """What the next advection carries through the left face of `column`."""
    total = 0.0
    for j in range(f.shape[0]):
        row, part = f[j, column - crossing.shape[1] // 2 :], crossing[j]
        for i in range(len(part)):
            total += part[i] * row[i]
    return total
