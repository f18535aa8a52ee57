"""The passes over ρ between a step's matrix products.

The Hermitian ρ is held as one real matrix, M = Re ρ + Im ρ. A real change of basis is then QᵀMQ,
the trace with a real symmetric matrix is a plain sum, and a phase is cos θ ∘ M + sin θ ∘ Mᵀ.

A symmetric matrix A is packed by diagonals that wrap round: [d, n] holds A[n, (n + d) mod N], for d
up to N/2. An element that this would count twice is halved. So Tr Aρ is its plain product with the
`pairs` of M, which hold M + Mᵀ in the same order.
"""

import numpy as np

from wigner_cli.arrays import Real
from wigner_cli.kernels import inner_kernel, kernel


def packed_shape(size: int) -> tuple[int, int]:
    return size // 2 + 1, size


def packed(matrices: Real, real: type = np.float64) -> Real:
    """(matrix, d, n), of their symmetric parts."""
    size = matrices.shape[-1]
    out: Real = np.empty((len(matrices), *packed_shape(size)), real)
    for matrix, each in zip(matrices, out, strict=True):
        fill_pairs(matrix, each)
    out *= 0.5
    out[:, [0, -1] if size % 2 == 0 else 0] *= 0.5
    return out


@inner_kernel
def turn(m: Real, cos: Real, sin: Real, out: Real) -> None:
    """ρ[a, b] times exp(i(θ_a − θ_b)), given each θ's cosine and sine."""
    for a in range(len(cos)):
        c, s, given, row = cos[a], sin[a], m[a], out[a]
        for b in range(len(cos)):  # on its own, so that the next loop can take vectors
            row[b] = m[b, a]
        for b in range(len(cos)):
            row[b] = (c * cos[b] + s * sin[b]) * given[b] + (s * cos[b] - c * sin[b]) * row[b]


@kernel
def fill_pairs(m: Real, pairs: Real) -> None:
    size, flat = np.uint64(len(m)), m.reshape(-1)
    for d in range(np.uint64(len(pairs))):
        row, stride = pairs[d], size + np.uint64(1)
        for n in range(size - d):
            row[n] = flat[n * stride + d] + flat[n * stride + d * size]
        for n in range(d):
            row[size - d + n] = flat[n * stride + size - d] + flat[n * stride + (size - d) * size]


@kernel
def add_unpacked(values: Real, sign: float, m: Real) -> None:
    """Add a packed matrix, which is antisymmetric for a `sign` of −1."""
    size, flat = np.uint64(len(m)), m.reshape(-1)
    for d in range(np.uint64(len(values))):
        row, stride = values[d], size + np.uint64(1)
        for n in range(size - d):
            flat[n * stride + d] += row[n]
            flat[n * stride + d * size] += sign * row[n]
        for n in range(d):
            flat[n * stride + (size - d) * size] += row[size - d + n]
            flat[n * stride + size - d] += sign * row[size - d + n]


@kernel
def fill_sources(
    zones: Real, supplies: Real, slopes: Real, counted: Real, sums: Real, sources: Real
) -> Real:
    """From each zone's packed D_k, and its s_k and s′_k, which are given twice in a row.

    Adds Σ_k D_k s_k ± s_k D_k to the two `sums`, and fills `sources` with each {D_k, s′_k}. Gives
    the products of those with `counted`.
    """
    yields = np.zeros(len(zones))
    for k in range(len(zones)):
        own, own_slope = supplies[k], slopes[k]
        for d in range(zones.shape[1]):
            row, other, other_slope = zones[k, d], supplies[k, d:], slopes[k, d:]
            even, odd, out, weights, total = sums[0, d], sums[1, d], sources[k, d], counted[d], 0.0
            for n in range(len(row)):
                even[n] += row[n] * (other[n] + own[n])
                odd[n] += row[n] * (other[n] - own[n])
            for n in range(len(row)):
                out[n] = row[n] * (other_slope[n] + own_slope[n])
                total += out[n] * weights[n]
            yields[k] += total
    return yields
