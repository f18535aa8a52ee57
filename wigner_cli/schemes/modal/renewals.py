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
_YOUNGEST_FS, _OLDEST_FS = 10.0, 200.0
# A frame is renewed once δU times its age passes the grid's `drift` times the first of these, or a
# small signal's amplitude times the second.
_LAG_FS, _SIGNAL_LAG_FS = 3.0, 6.0
_SUDDEN = 0.7  # of `drift`, which even a young frame may not lag
_UNUSED_LIFT = 1.3  # times `drift`, beyond which fewer states pay for their renewal
_AT_REST_EV = 1e-10
# So that a steady state forgets its past, the bases are renewed once U has all but stopped.
_STOPPED, _WORTH_RENEWING = 0.004, 0.03  # of `drift`
# A bias that changes within a transit lifts electrons above both contacts' μ.
_TRANSIT_FS = 100.0
_JOLT_V = 0.03
_TOLERATED = 0.5  # of the lift: how much further U may then drift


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
        allowed = _SIGNAL_LAG_FS * self.signal if self.signal else _LAG_FS * drift
        if moved > _SUDDEN * drift or (age >= _YOUNGEST_FS and moved * age > allowed):
            outgrown = self.drifted + moved > drift + _TOLERATED * self.lift and not self.signal
            return Due.BASES if outgrown else Due.FRAMES
        if unused > _UNUSED_LIFT * drift and age >= _YOUNGEST_FS:
            return Due.BASES
        if age >= _OLDEST_FS:
            outdated = max(self.drifted, unused) > _WORTH_RENEWING * drift
            stopped = outdated and moved < _STOPPED * drift
            if (stopped or self.drifted > drift + _TOLERATED * self.lift) and not self.signal:
                return Due.BASES
            if moved > _AT_REST_EV:
                return Due.FRAMES
        return Due.FERMIS if len(self.grid.cuts) and self.fermis_age > _FERMIS_FS else Due.NOTHING

    def is_jolted(self, voltage: float) -> bool:
        """Whether the bias has changed much within the last transit."""
        return abs(voltage - self.lagging) > _JOLT_V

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
