"""The I-V curves in a result, and their landmarks."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from wigner_cli.arrays import Real
from wigner_cli.errors import InputError
from wigner_cli.physics.constants import BOLTZMANN, CM2_PER_UM2
from wigner_cli.physics.falls import RIPPLE, deepest_fall
from wigner_cli.results import merits
from wigner_cli.results.container import Record
from wigner_cli.results.reader import Stored

_POINT_RIPPLE, _RAMP_RIPPLE, _MANY_SAMPLES = 1e-3, 1e-2, 400
_FEW_BIASES = 8
_LEAST_GAP = 0.05  # of the largest current, between the two directions


@dataclass(frozen=True, eq=False)
class Leg:
    """One direction of one curve, in the order in which it was swept."""

    curve: int
    parameters: dict[str, Any]
    direction: str
    columns: dict[str, NDArray[Any]]
    """`bias`, `current` and what else there is for each sample."""

    @property
    def voltage(self) -> Real:
        """Across the diode. Without a circuit that is the bias."""
        return self.columns.get("diode_voltage", self.columns["bias"])


def parameter_label(parameters: dict[str, Any], stored: Stored | None = None) -> str:
    """With the units, if the file is given."""
    parts = []
    for key, value in parameters.items():
        unit = stored.units(key) if stored and stored.units(key) != "1" else ""
        text = f"{value:g} {unit}".strip() if isinstance(value, float) else value
        parts.append(f"{key.removeprefix('device.').removeprefix('layers.')} = {text}")
    return ", ".join(parts)


def parameters(stored: Stored) -> list[dict[str, Any]]:
    """The varied keys' values, for each point or curve."""
    values = [stored[key].tolist() for key in stored.varied]
    rows = zip(*values, strict=True)
    return [dict(zip(stored.varied, row, strict=True)) for row in rows]


def area_of(stored: Stored, varied: dict[str, Any] | None = None) -> float | None:
    """cm², of the curve with these varied keys. Without them, None if the curves' areas differ."""
    if varied is None and "device.area" in stored:
        return None
    area = (varied or {}).get("device.area") or stored.config["device"].get("area")
    return area * CM2_PER_UM2 if area else None


def legs(stored: Stored) -> list[Leg]:
    if stored.kind == "ac":
        raise InputError(f"{stored.path}: holds an admittance, and no I-V curve.")
    return _steady_legs(stored) if "point" in stored else _ramp_legs(stored)


def _steady_legs(stored: Stored) -> list[Leg]:
    extras = ["diode_voltage", "oscillation_amplitude", "oscillation_frequency", "noise_floor"]
    extras += ["conductance", "capacitance"]
    names = ["bias", "current", "status", *(name for name in extras if name in stored)]
    columns = {name: stored[name] for name in names}
    curves, directions, varied = stored["curve_index"], stored["direction"], parameters(stored)
    found = []
    for curve, direction in dict.fromkeys(zip(curves.tolist(), directions.tolist(), strict=True)):
        rows = np.flatnonzero((curves == curve) & (directions == direction))
        chosen = {name: values[rows] for name, values in columns.items()}
        found.append(Leg(curve, varied[rows[0]] if varied else {}, direction, chosen))
    return found


def _ramp_legs(stored: Stored) -> list[Leg]:
    bias, time = stored["bias"], stored["time"]
    if len(bias) < 2:
        return []
    slope = np.sign(np.diff(bias))
    moving = np.flatnonzero(slope)
    turns = moving[1:][np.diff(slope[moving]) != 0]
    # The sample at a turn belongs to neither way: its displacement current is changing sign.
    ways = np.split(np.arange(len(bias)), turns)
    ways[1:] = [rows[1:] for rows in ways[1:]]
    names = [
        n for n in ("current", "current_left", "current_right", "diode_voltage") if n in stored
    ]
    currents = {name: np.atleast_2d(stored[name]) for name in names}
    varied = parameters(stored) or [{}]
    found = []
    for curve in range(len(currents["current"])):
        for rows in ways:
            columns = {"bias": bias[rows]} | {n: v[curve, rows] for n, v in currents.items()}
            falling = slope[max(rows[0] - 1, 0)] < 0
            direction = "down" if falling else "up"
            found.append(Leg(curve, varied[curve], direction, columns | {"time": time[rows]}))
    return found


def _sorted(leg: Leg, name: str = "current") -> tuple[Real, Real]:
    bias, current = leg.columns["bias"], leg.columns[name]
    order = np.argsort(bias)
    trusted = np.isfinite(current) & (leg.columns.get("status", "") != "unresolved")
    order = order[trusted[order]]
    return bias[order], current[order]


def landmarks(bias: Real, current: Real) -> Record:
    """The deepest fall of |J| with rising |V|. The samples are of one polarity, going outwards."""
    found: Record = dict.fromkeys(
        ("peak", "valley", "peak_to_valley_ratio", "negative_resistance_V")
    )
    found["negative_resistance_ranges_V"] = []
    size = current * np.sign(bias[-1])
    peak, valley, depth, scale = deepest_fall(size)
    if size[peak] <= 0 or depth <= RIPPLE * scale:
        return found
    for name, index in (("peak", peak), ("valley", valley)):
        found[name] = {"bias_V": float(bias[index]), "current_A_cm2": float(current[index])}
    found["peak"]["at_end"], found["valley"]["at_end"] = peak == 0, valley == len(bias) - 1
    found["peak_to_valley_ratio"] = float(size[peak] / size[valley]) if size[valley] > 0 else None
    ripple = size[peak] * (_RAMP_RIPPLE if len(bias) > _MANY_SAMPLES else _POINT_RIPPLE)
    falls = [(peak + a, peak + b) for a, b in _falls(size[peak : valley + 1], ripple)]
    ranges = [sorted([float(bias[a]), float(bias[b])]) for a, b in falls]
    found["negative_resistance_ranges_V"] = ranges
    found["negative_resistance_V"] = ranges[int(np.argmax([size[a] - size[b] for a, b in falls]))]
    return found


def _falls(size: Real, ripple: float) -> list[tuple[int, int]]:
    """The stretches from a peak to its valley in which the curve never rises beyond `ripple`."""
    found, top, low, falling = [], 0, 0, True
    for i, value in enumerate(size):
        if falling and value > size[low] + ripple:
            found.append((top, low))
            top, falling = i, False
        elif falling:
            low = i if value <= size[low] else low
        elif value < size[top] - ripple:
            low, falling = i, True
        else:
            top = i if value >= size[top] else top
    return found + [(top, low)] * falling


def hysteresis(one: tuple[Real, Real], other: tuple[Real, Real]) -> list[float] | None:
    """The run of biases around the widest gap between two directions."""
    if len(one[0]) == 0 or len(other[0]) == 0:
        return None
    bias, current = one
    gap = np.nan_to_num(np.abs(current - np.interp(bias, *other, left=np.nan, right=np.nan)))
    apart = np.concatenate([[False], gap > _LEAST_GAP * np.abs(current).max(), [False]])
    if not apart.any():
        return None
    widest = int(np.argmax(gap)) + 1
    first, last = widest - np.argmin(apart[widest::-1]), widest + np.argmin(apart[widest:]) - 2
    return [float(bias[first]), float(bias[last])]


def jumps(entry: Record, folds: list[list[float]], bias: Real) -> Record:
    """The bistable ranges that the biases reach, and whether the fall to the valley has a jump."""
    folds = [fold for fold in folds if min(map(abs, fold)) <= np.abs(bias).max()]
    low, high = (
        sorted(entry[name]["bias_V"] for name in ("peak", "valley")) if entry["peak"] else (0, 0)
    )
    known = folds or [entry["hysteresis_V"]] * bool(entry["hysteresis_V"])
    return {
        "bistable_V": folds,
        "fall_jumps": low < high and any(a <= high and low <= b for a, b in known),
    }


def _listed(bias: Real, current: Real, area: float | None) -> list[Record]:
    return [
        {"bias_V": v, "current_A_cm2": j} | ({"current_mA": 1e3 * area * j} if area else {})
        for v, j in zip(bias.tolist(), current.tolist(), strict=True)
        if v
    ]


def _near_zero(stored: Stored, leg: Leg) -> Record | None:
    """By the steady solver, or else from samples within a thermal voltage."""
    kelvin = leg.parameters.get("device.temperature", stored.config["device"]["temperature"])
    solved: Record | None = stored.record.get("near_zero", {}).get(str(leg.curve))
    if solved or "diode_voltage" in leg.columns:
        return solved
    return merits.from_samples(*_sorted(leg), BOLTZMANN * kelvin)


def is_along_curve(stored: Stored) -> bool:
    """Whether it holds admittances at a range of biases."""
    return stored.kind == "ac" and "bias" in stored


def describe_curves(stored: Stored) -> list[Record]:
    """One entry for each curve, direction and polarity."""
    everything = [leg for leg in legs(stored) if leg.direction != "unstable"]
    entries: list[Record] = []
    for leg in everything:
        bias, current = _sorted(leg)
        back = [other for other in everything if other.curve == leg.curve and other is not leg]
        for polarity, sign in (("positive", 1), ("negative", -1)):
            if not np.any(bias * sign > 0):
                continue
            side = np.flatnonzero(bias * sign >= 0)[::sign]
            half = (bias[side][::sign], current[side][::sign])
            entries.append(
                {"index": leg.curve, "parameters": leg.parameters}
                | {"direction": leg.direction, "polarity": polarity}
                | landmarks(bias[side], current[side])
                | {"hysteresis_V": hysteresis(half, _sorted(back[0])) if back else None}
                | {"both_ways": bool(back)}
            )
            area = area_of(stored, leg.parameters)
            entries[-1] |= merits.of_curve(entries[-1], area)
            folds = stored.record.get("bistable", {}).get(str(leg.curve), [])
            entries[-1] |= jumps(entries[-1], [r for r in folds if r[0] * sign > 0], bias[side])
            if "point" in stored and len(bias) <= _FEW_BIASES:
                entries[-1]["currents"] = _listed(bias[side], current[side], area)
            if "point" in stored:
                entries[-1] |= merits.at_zero(_near_zero(stored, leg), area)
            if "current_left" in leg.columns:
                left = _sorted(leg, "current_left")[1]
                entries[-1]["left_contact"] = landmarks(bias[side], left[side])
    return entries
