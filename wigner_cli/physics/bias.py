"""The source voltage against time (V, fs). Before t = 0 it has always been `before`."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from wigner_cli.arrays import Real


@dataclass(frozen=True, eq=False)
class Waveform:
    """Straight lines between corners, held beyond them, plus a sine."""

    times: Real
    voltages: Real
    before: float = 0.0
    amplitude: float = 0.0
    frequency: float = 0.0
    """Cycles per fs."""

    @classmethod
    def constant(cls, voltage: float) -> "Waveform":
        return cls(np.zeros(1), np.array([voltage]))

    @classmethod
    def spanning(cls, biases: Sequence[float]) -> "Waveform":
        """For the plan of a study that visits all these."""
        return cls(np.arange(2.0), np.array([min(biases), max(biases)]))

    def at(self, time: float) -> float:
        return float(self(np.array([time]))[0])

    def __call__(self, time: Real) -> Real:
        voltage = np.interp(time, self.times, self.voltages)
        if self.amplitude:
            voltage += self.amplitude * np.sin(2 * np.pi * self.frequency * time)
        return np.asarray(voltage)

    @property
    def largest(self) -> float:
        return max(float(np.abs(self.voltages).max()) + abs(self.amplitude), abs(self.before))

    @property
    def constant_from(self) -> float:
        """The time after which the voltage no longer changes."""
        if self.amplitude:
            return np.inf
        changes = np.flatnonzero(np.diff(self.voltages))
        return max(float(self.times[changes[-1] + 1]), 0.0) if len(changes) else 0.0

    @property
    def span(self) -> float:
        """How long it takes to show all that it does. For a sine that is four periods."""
        return 4 / self.frequency if self.amplitude else self.constant_from

    @property
    def extremes(self) -> tuple[float, float]:
        reach = (
            self.voltages.min() - abs(self.amplitude),
            self.voltages.max() + abs(self.amplitude),
        )
        return float(min(reach[0], self.before)), float(max(reach[1], self.before))
