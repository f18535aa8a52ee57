"""The charge and the delay of the subcircuit, from admittances at one or more biases.

Behind the series resistance, with the steady curve's own slope G:

    Y = G∞ + (G − G∞)/(1 + iωτ) + iωC

G∞ is the part of the conductance that has no delay. It is never negative, so the gain ends.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.interpolate import PPoly
from scipy.optimize import least_squares

from wigner_cli.arrays import Complex, Real
from wigner_cli.errors import InputError
from wigner_cli.results.reader import Stored
from wigner_cli.results.spice.curve import SteadyCurve
from wigner_cli.results.spice.pieces import between

_USUAL_GHZ, _OF_GAIN = 1000.0, 0.75  # the band: without any gain, and as a share of that with gain
_OTHER_BRANCH = 0.25  # of the largest current
_USUAL_DELAY_S, _DELAYS_S = 1e-13, (1e-15, 1e-9)
_PULL = 3e-3  # towards the usual delay and no G∞, which decides only where Y cannot tell


@dataclass(frozen=True, eq=False)
class Admittances:
    """By bias, in V, A/cm², S/cm² and Ω cm²."""

    bias: Real
    current: Real
    values: Complex
    """(bias, frequency), within the band."""
    frequency: Real
    """GHz."""
    resistance: float
    """Of the contacts and the outer layers."""
    left_out: list[float]


def admittances_of(stored: Stored) -> Admittances:
    curves = stored.record.get("curves", [])
    if stored.kind != "ac" or not any("conductance_S_cm2" in curve for curve in curves):
        raise InputError(f"{stored.path}: holds no admittance. Make one with `wigner ac`.")
    values, frequency = (
        np.atleast_2d(stored["conductance"] + 1j * stored["susceptance"]),
        stored["frequency"],
    )
    usable = {
        curve["bias_V"]: (curve, row)
        for curve, row in zip(curves, values, strict=True)
        if np.isfinite(row).all()
    }
    chosen, rows = zip(*(usable[bias] for bias in sorted(usable)), strict=True)
    gain = max(curve.get("negative_conductance_ends_GHz") or 0.0 for curve in chosen)
    top = max(_OF_GAIN * (gain or _USUAL_GHZ), frequency[min(2, len(frequency) - 1)])
    if not (band := (frequency > 0) & (frequency <= top)).any():
        raise InputError(f"{stored.path}: has no frequency above zero. Give `wigner ac` --fmax.")
    return Admittances(
        np.array(sorted(usable)),
        np.array([curve["current_A_cm2"] for curve in chosen]),
        np.array(rows)[:, band],
        frequency[band],
        min(curve.get("series_resistance_ohm_cm2", 0.0) for curve in chosen),
        sorted({curve["bias_V"] for curve in curves} - set(usable)),
    )


class Dynamics:
    def __init__(self, curve: SteadyCurve, found: Admittances) -> None:
        self._curve, self._omega = curve, 2e9 * np.pi * found.frequency
        samples, pairs = curve.samples, list(zip(found.bias, found.current, strict=True))
        voltage = np.array([curve.behind(*pair) for pair in pairs])
        kept = np.array([curve.miss(*pair) < _OTHER_BRANCH for pair in pairs])
        kept &= (found.bias >= samples.voltage[0] - 1e-9) & (
            found.bias <= samples.voltage[-1] + 1e-9
        )
        kept[kept] = np.diff(np.maximum.accumulate(voltage[kept]), prepend=-np.inf) > 0
        self.off_curve: list[float] = found.bias[~kept].tolist()
        """The biases that lie beyond the curve, or on another branch."""
        self.bias, self.voltage, self._values = found.bias[kept], voltage[kept], found.values[kept]
        self.slope: Real = curve.inner(self.voltage, 1)
        self.parameters = np.array([self._fitted(index) for index in range(len(self.bias))])
        """By bias: C in F/cm², τ in s and G∞ in S/cm²."""

    def _misses(self, index: int, parameters: Real) -> Complex:
        capacitance, delay, prompt = parameters
        inner = prompt + (self.slope[index] - prompt) / (1 + 1j * self._omega * delay)
        inner += 1j * self._omega * capacitance
        return np.asarray(inner / (1 + inner * self._curve.resistance) / self._values[index] - 1)

    def _fitted(self, index: int) -> Real:
        """To every other frequency."""
        omega, values = self._omega[::-2], self._values[index]
        inner = (values / (1 - values * self._curve.resistance))[::-2]
        size, slope = np.abs(inner).max(), self.slope[index]
        units = np.array([size / omega[0], _USUAL_DELAY_S, size])
        # Low frequencies count no more than the band's upper half, as the two G differ a little.
        weights = 1 / np.maximum(np.abs(inner), size / 2) * np.sqrt(omega / omega.sum())

        def residuals(x: Real) -> Real:
            capacitance, delay, prompt = units * (x[0], np.exp(x[1]), x[2])
            model = prompt + (slope - prompt) / (1 + 1j * omega * delay) + 1j * omega * capacitance
            misses = (model - inner) * weights
            return np.concatenate([misses.real, misses.imag, _PULL * x[1:]])

        shortest, longest = np.log(np.array(_DELAYS_S) / _USUAL_DELAY_S)
        bounds = [1e-6, shortest, 0.0], [np.inf, longest, np.inf]
        x = least_squares(residuals, [0.7, 0.0, 1e-3], bounds=bounds).x
        return np.asarray(units * (x[0], np.exp(x[1]), x[2]))

    @cached_property
    def functions(self) -> list[PPoly]:
        """C, τ and G∞ against the inner voltage."""
        return [between(self.voltage, column) for column in self.parameters.T]

    def misfits(self) -> tuple[Real, float | None]:
        """At each bias, and the worst at a bias when the parameters come from the others alone."""
        own = [np.abs(self._misses(*pair)).max() for pair in enumerate(self.parameters)]
        others = []
        for index in range(1, len(own) - 1):
            voltage, columns = (
                np.delete(self.voltage, index),
                np.delete(self.parameters, index, 0).T,
            )
            guessed = [between(voltage, column)(self.voltage[index]) for column in columns]
            others.append(float(np.abs(self._misses(index, np.array(guessed))).max()))
        return np.array(own), max(others, default=None)
