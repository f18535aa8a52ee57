"""The baseline: the textbook steady-state Wigner solver.

Second-order upwind differences in x, the dense Wigner kernel in k, inflow boundaries, and one
sparse direct solve. The k grid spans ±π/2Δx, so that the kernel samples the potential at nodes.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from wigner_cli.physics.constants import AMPS_PER_CM2, HBAR, VELOCITY
from wigner_cli.physics.device import Device


def steady_current(device: Device, bias: float, nx: int, nk: int, *, absorbing: bool) -> float:
    """A/cm², for a fixed potential and one mass. The textbook form is not `absorbing`."""
    diagram = device.with_linear_drop(bias)
    dx = diagram.length / nx
    dk = np.pi / (nk * dx)
    k = (np.arange(nk) - (nk - 1) / 2) * dk
    velocity = VELOCITY / device.left.mass * k

    # Cell averages, so that an interface may fall anywhere.
    centres = (np.arange(-nk // 2, nx + nk // 2) + 0.5) * dx
    potential = diagram.band_edge(centres[:, None] + dx * np.linspace(-0.49, 0.49, 50)).mean(axis=1)
    cell, shift = nk // 2 + np.arange(nx)[:, None], np.arange(1, nk // 2 + 1)
    difference = potential[cell + shift] - potential[cell - shift]
    kernel = difference @ np.sin(2 * dx * dk * np.outer(shift, np.arange(nk))) * 2 / (nk * HBAR)
    if absorbing:  # at large separations, where correlations would wrap round
        rate = 0.6 * np.clip((2 * shift / nk - 0.3) / 0.7, 0, 1) ** 3
        kernel += rate @ np.cos(2 * dx * dk * np.outer(shift, np.arange(nk))) * 2 / nk
    gaps = np.subtract.outer(np.arange(nk), np.arange(nk)) % nk
    generation = sparse.block_diag([row[gaps] for row in kernel])

    backward = sparse.diags([1.5, -2.0, 0.5], [0, -1, -2], shape=(nx, nx)) / dx
    rightward, leftward = np.maximum(velocity, 0), np.maximum(-velocity, 0)
    drift = sparse.kron(backward, sparse.diags(rightward))
    drift += sparse.kron(backward.T, sparse.diags(leftward))
    inflow = np.zeros((nx, nk))
    inflow[:2] += np.outer([1.5, -0.5], rightward * device.left.distribution(k)) / dx
    inflow[-2:] += np.outer([-0.5, 1.5], leftward * device.right.distribution(k)) / dx
    f = spsolve((drift + generation).tocsc(), inflow.ravel(), permc_spec="NATURAL").reshape(nx, nk)

    i = nx // 2  # the flux through a face, which this scheme conserves
    flux = rightward @ (1.5 * f[i] - 0.5 * f[i - 1]) - leftward @ (1.5 * f[i + 1] - 0.5 * f[i + 2])
    return float(flux * dk / (2 * np.pi) * AMPS_PER_CM2)
