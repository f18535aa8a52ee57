"""The mean force and the generation sum together, solved exactly in time.

After a Fourier transform from k to y they are one multiplication:

    f̂(ξ, y) ← E(ξ + y/2) · conj E(ξ − y/2) · absorber(y) · f̂(ξ, y),   E = exp(i V Δt/ħ)

E is a single table along ξ. Two neighbouring real columns of f travel through the FFT as one
complex column, which halves its cost; they are parted and packed again here.
"""

import math

from wigner_cli.arrays import Real, kernel
from wigner_cli.physics.constants import HBAR, VELOCITY
from wigner_cli.physics.force import SmoothPotential


def stepped_band_edge(potential: SmoothPotential, xi: Real, mass: float, dt: float) -> Real:
    """V − (Δt²/24m) V′², which cancels the splitting's leading shift of every energy level.

    This is the Takahashi-Imada correction. It matters for the steep band edge only.
    """
    return potential(xi) - dt**2 / 24 * VELOCITY / (HBAR * mass) * potential.slope(xi) ** 2


@kernel
def fill_phases(
    fixed: Real, potential: Real, first: int, beyond: float, rate: float, phases: Real
) -> None:
    """E = `fixed` · exp(i U `rate`), with U = `potential` from the node `first` on, then `beyond`.

    `fixed` is (real or imaginary, node). `phases` is (real or imaginary, parity, node // 2), so
    that the even and the odd columns each read consecutive values.
    """
    cos, sin = 1.0, 0.0
    for node in range(fixed.shape[1]):
        i = node - first
        if 0 <= i <= len(potential):
            angle = rate * (potential[i] if i < len(potential) else beyond)
            cos, sin = math.cos(angle), math.sin(angle)
        phases[0, node & 1, node >> 1] = fixed[0, node] * cos - fixed[1, node] * sin
        phases[1, node & 1, node >> 1] = fixed[0, node] * sin + fixed[1, node] * cos


@kernel
def accelerate(
    spectrum: Real, node: int, count: int, stride: int, phases: Real, gain: Real
) -> None:
    """Multiply `count` packed columns of `spectrum` (y, ξ), the first of which is E's `node`.

    `gain` is the absorber over nk, since the FFTs do not normalise.
    """
    size = spectrum.shape[0]
    for i in range(count):
        spectrum[0, i] *= gain[0]
        spectrum[size // 2, i] = 0.0
    for m in range(1, size // 2):
        plus, minus, half = spectrum[m], spectrum[size - m], gain[m] / 2
        ahead, behind = node + stride * m, node - stride * m
        same, other = ahead & 1, 1 - (ahead & 1)
        ar, ai = phases[0, same, ahead >> 1 :], phases[1, same, ahead >> 1 :]
        br, bi = phases[0, same, behind >> 1 :], phases[1, same, behind >> 1 :]
        cr, ci = phases[0, other, ahead + 1 >> 1 :], phases[1, other, ahead + 1 >> 1 :]
        dr, di = phases[0, other, behind + 1 >> 1 :], phases[1, other, behind + 1 >> 1 :]
        for j in range(count // 2):
            pr, pi, qr, qi = plus[2 * j], plus[2 * j + 1], minus[2 * j], minus[2 * j + 1]
            real, imag = ar[j] * br[j] + ai[j] * bi[j], ai[j] * br[j] - ar[j] * bi[j]
            even_r = half * ((pr + qr) * real - (pi - qi) * imag)
            even_i = half * ((pr + qr) * imag + (pi - qi) * real)
            real, imag = cr[j] * dr[j] + ci[j] * di[j], ci[j] * dr[j] - cr[j] * di[j]
            odd_r = half * ((pi + qi) * real - (qr - pr) * imag)
            odd_i = half * ((pi + qi) * imag + (qr - pr) * real)
            plus[2 * j], plus[2 * j + 1] = even_r - odd_i, even_i + odd_r
            minus[2 * j], minus[2 * j + 1] = even_r + odd_i, odd_r - even_i
