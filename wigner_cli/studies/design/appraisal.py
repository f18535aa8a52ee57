"""The figures of one trial device. They are those that `wigner iv` would give it."""

from typing import Any, NamedTuple

import numpy as np

from wigner_cli.config.build import build_device
from wigner_cli.config.models import Config
from wigner_cli.monitor import Pulse
from wigner_cli.notices import Warnings
from wigner_cli.physics.constants import AMPS_PER_CM2, CM2_PER_UM2
from wigner_cli.results import merits
from wigner_cli.results.curves import jumps, landmarks
from wigner_cli.steady.chain import RESOLUTIONS
from wigner_cli.steady.curves import Curve
from wigner_cli.steady.doubts import note_doubts
from wigner_cli.steady.zero_bias import near_zero


class Appraisal(NamedTuple):
    figures: dict[str, float]
    warnings: Warnings


def appraise(wanted: set[str] | None, config: Config, pulse: Pulse) -> Appraisal:
    """It skips the work that none of the `wanted` figures needs."""
    device, area = build_device(config), (config.device.area or 0.0) * CM2_PER_UM2
    curve, found = Curve(device, RESOLUTIONS[config.grid.accuracy], pulse), Appraisal({}, {})
    names = merits.curve_names(area=bool(area))
    if wanted is None or wanted & set(names):
        found.figures.update(merits.flat(_of_curve(curve, config, area, found.warnings), names))
    names = merits.zero_bias_names(area=bool(area))
    if wanted is None or wanted & set(names):
        entry = merits.at_zero(merits.in_file_units(near_zero(curve)), area)
        found.figures.update(merits.flat(entry, names))
    return found


def _of_curve(curve: Curve, config: Config, area: float, warnings: Warnings) -> dict[str, Any]:
    """The trace tells where the peak and the valley are, and only those are solved."""
    last = config.sweep.to or None
    places = list(curve.chosen(0.0, last))
    bias = np.array([place.bias for place in places])
    current = np.array([curve.about(place) for place in places]) * AMPS_PER_CM2
    solved: set[int] = set()
    while (entry := landmarks(bias, current))["peak"]:
        marks = {int(np.argmax(bias == entry[name]["bias_V"])) for name in ("peak", "valley")}
        if marks <= solved:
            break
        for index in marks - solved:
            state = curve.state(places[index])
            note_doubts(warnings, state, curve.device)
            current[index] = state.current * AMPS_PER_CM2 if state.converged else current[index]
        solved |= marks
    entry |= merits.of_curve(entry, area) | {"hysteresis_V": None}
    entry |= jumps(entry, [each for each in curve.bistable() if each[0] * bias[-1] > 0], bias)
    if entry["fall_jumps"]:
        warnings["jumps"] = (
            "The current jumps on its way down, so ΔV and the power measure no smooth fall. Add"
            ' --require "bistable_width_V<=0" to rule that out.'
        )
    if entry["valley"] and entry["valley"]["at_end"]:
        warnings["at end"] = "The curve ends at sweep.to, so its valley may lie beyond. Remove it."
    return entry
