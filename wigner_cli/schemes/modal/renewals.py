"""When the parts of `modal` that lag behind the state are renewed.

The kick is exact for the linear part of δU, but the collisions do not feel it at all. So a frame
lasts the longer the less U has moved. A steady state has δU = 0, and depends on none of this.
"""

import math
from dataclasses import dataclass, field, fields
from enum import IntEnum

import numpy as np

from wigner_cli.arrays import Real
from wigner_cli.schemes.modal.grid import ModalGrid

_FERMIS_FS = 40.0
# A frame is renewed when δU times its age passes the grid's `drift` times the first of these, and
# while U moves at all within the last. A signal's amplitude stands in for a tenth of `drift`.
_LAG_FS, _YOUNGEST_FS, _OLDEST_FS = 3.0, 10.0, 200.0
_AT_REST_EV = 1e-10
# So that a steady state forgets its past, the bases are renewed once U has all but stopped.
_STOPPED, _WORTH_RENEWING = 0.01, 0.04  # of `drift`
# A bias that changes within a transit lifts electrons above both contacts' μ.
_TRANSIT_FS = 100.0


class Due(IntEnum):
    """Each brings those before it along."""

    NOTHING, FERMIS, FRAMES, BASES = range(4)


@dataclass
class Clock:
    grid: ModalGrid = field(repr=False)
    fermis_age: float = 0.0
    frames_age: float = 0.0
    drifted: float = 0.0
    """How far the frames' U is from that of the bases, eV."""
    lagging: float = 0.0
    """The voltage, averaged over the last transit."""
    lift: float = 0.0
    """The headroom that the bases were given for a changing bias, eV."""
    signal: float = 0.0
    """The amplitude of a small signal, which new bases would drown."""

    def begin(self, voltage: float) -> None:
        self.lagging, self.lift = voltage, 0.0

    def tick(self, moved: float, voltage: float) -> Due:
        """Before a step. `moved` is the largest δU."""
        dt, drift, age = self.grid.dt, self.grid.drift, self.frames_age
        self.frames_age, self.fermis_age = age + dt, self.fermis_age + dt
        self.lagging += (voltage - self.lagging) * -math.expm1(-dt / _TRANSIT_FS)
        unused = self.lift - abs(voltage - self.lagging)
        if age >= _YOUNGEST_FS or moved > 2 * drift:
            if (self.drifted + moved > drift and moved > drift / 4) or unused > 4 * drift:
                return Due.BASES
            if moved * age > _LAG_FS * min(drift, 10 * self.signal or drift) / (
                1 + 4 * bool(self.signal)
            ):
                return Due.BASES if self.drifted + moved > drift else Due.FRAMES
        if age >= _OLDEST_FS:
            outdated = max(self.drifted, unused) > _WORTH_RENEWING * drift
            if outdated and moved < _STOPPED * drift and not self.signal:
                return Due.BASES
            if moved > _AT_REST_EV:
                return Due.FRAMES
        return Due.FERMIS if len(self.grid.cuts) and self.fermis_age > _FERMIS_FS else Due.NOTHING

    def took_fermis(self) -> None:
        self.fermis_age = 0.0

    def took_frames(self, drifted: float) -> None:
        self.frames_age, self.drifted = 0.0, float(drifted)

    def took_bases(self, voltage: float) -> float:
        """Gives their `lift`."""
        self.lift = abs(voltage - self.lagging)
        return self.lift

    def state(self) -> Real:
        return np.array([getattr(self, each.name) for each in fields(self)[1:]])

    def restore(self, values: Real) -> None:
        for each, value in zip(fields(self)[1:], values, strict=True):
            setattr(self, each.name, float(value))
