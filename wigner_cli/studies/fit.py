"""Adjusting keys until the steady solver meets a measured curve: `wigner fit`.

A measured diode oscillates wherever its resistance is negative, so only the rise before the peak
and the one after the valley are fitted. The uncertainties are one standard deviation, from the
scatter of the residuals.
"""

import itertools
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

import numpy as np
from scipy.optimize import least_squares

from wigner_cli.arrays import Real
from wigner_cli.config.build import build_device
from wigner_cli.config.doubts import model_warnings
from wigner_cli.config.free import Free, free_key
from wigner_cli.config.loading import as_given, revised
from wigner_cli.config.models import Config
from wigner_cli.config.writing import toml_text
from wigner_cli.errors import InputError, NotSteadyError, SettingError
from wigner_cli.monitor import Monitor
from wigner_cli.notices import Warnings, keep_worst
from wigner_cli.physics.constants import AMPS_PER_CM2, CM2_PER_UM2
from wigner_cli.physics.measurement import Measurement
from wigner_cli.results.files import write_whole
from wigner_cli.steady.chain import RESOLUTIONS
from wigner_cli.steady.curves import Curve
from wigner_cli.steady.doubts import doubts
from wigner_cli.studies.iv import refuse_without_injection, steady_notes

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_BIASES = 40  # for each branch; denser readings are interpolated to
_STEP = 0.01
_MOST_EVALUATIONS = 40
_ALIKE = 0.99
_POOR = 0.03


@dataclass(frozen=True, eq=False)
class Fitted:
    report: dict[str, Any]
    config: Config
    bias: Real
    current: Real
    """The whole fitted curve, in the measurement's unit."""
    used: Real
    """Which readings were fitted."""


class _Problem:
    def __init__(
        self, config: Config, data: Measurement, keys: list[str], monitor: Monitor
    ) -> None:
        self._config, self._data, self._monitor = config, data, monitor
        branches = data.branches()
        self.used = branches > 0
        self.bias, self._branch = data.bias[self.used], branches[self.used]
        self.current = np.abs(data.current[self.used])
        if len(self.bias) < len(keys) + 3:
            raise InputError(
                f"{data.name}: only {len(self.bias)} readings lie outside the range of negative"
                f" resistance, too few for {len(keys)} keys. Measure more, or free fewer."
            )
        if not (data.per_area or config.device.area or "device.area" in keys):
            raise SettingError(
                "device.area: is missing, and the measured current is in amperes. Add it, or give"
                " --free device.area."
            )
        self.peak = float(self.current.max())
        area = 1.0 if data.per_area else (config.device.area or 1.0) * CM2_PER_UM2
        typical = np.abs(self.bias).max() / (self.peak / area) / CM2_PER_UM2
        self.keys: list[Free] = [free_key(config, key, typical) for key in keys]
        self.floor = 0.1 * self.peak
        """Below this current the noise is taken as absolute, and above it as relative."""
        self.curves = 0
        self._known: dict[bytes, Real] = {}

    def config(self, x: Real) -> Config:
        return revised(
            self._config, [(k.key, k.value(v)) for k, v in zip(self.keys, x, strict=True)]
        )

    def curve(self, x: Real) -> tuple[Curve, float]:
        """Also gives the factor from its currents to the measurement's."""
        config = self.config(x)
        area = 1.0 if self._data.per_area else (config.device.area or 0.0) * CM2_PER_UM2
        curve = Curve(build_device(config), RESOLUTIONS[config.grid.accuracy], self._monitor.pulse)
        return curve, AMPS_PER_CM2 * area

    def model(self, x: Real) -> Real:
        if x.tobytes() not in self._known:
            (curve, factor), found = self.curve(x), np.empty(len(self.bias))
            for sign, branch in itertools.product((1, -1), (2, 1)):
                if (rows := (self.bias * sign > 0) & (self._branch == branch)).any():
                    sizes = np.abs(self.bias[rows])
                    found[rows] = factor * _rise(curve, sign, sizes, before_peak=branch == 1)
            self._known[x.tobytes()], self.curves = found, self.curves + 1
            share = self.curves / (self.curves + 4 * len(x) + 4)
            self._monitor.progress(share, f"curve {self.curves}")
        return self._known[x.tobytes()]

    def scaled(self, current: Real) -> Real:
        """So that the noise is the same everywhere."""
        return np.arcsinh(current / self.floor)

    def residuals(self, x: Real) -> Real:
        try:
            return self.scaled(self.model(x)) - self.scaled(self.current)
        except (SettingError, NotSteadyError):  # the optimiser then takes a shorter step
            return np.full(len(self.bias), np.inf)

    def jacobian(self, x: Real) -> Real:
        here, columns = self.residuals(x), []
        for key, shift in zip(self.keys, _STEP * np.eye(len(x)), strict=True):
            way = 1 if x @ shift / _STEP + _STEP < key.bounds[1] else -1
            columns.append(way * (self.residuals(x + way * shift) - here) / _STEP)
        return np.nan_to_num(np.transpose(columns), posinf=0.0, neginf=0.0)

    def likeliest_floor(self, x: Real) -> float:
        model = self.model(x)

        def surprise(floor: float) -> float:
            size = np.hypot(model, floor)
            return float(
                np.log(np.mean(((self.current - model) / size) ** 2) + 1e-30) / 2
                + np.log(size).mean()
            )

        return float(min(self.peak * np.geomspace(1e-3, 10, 13), key=surprise))


def _rise(curve: Curve, sign: int, sizes: Real, *, before_peak: bool) -> Real:
    """The size of the current on one of the two rises.

    Where the model has yet to reach that rise, or has left it, its valley or its peak stands in. So
    the residuals have no jump for the optimiser to fall over.
    """
    solved = np.unique(sizes)
    if len(solved) > _MOST_BIASES:
        solved = np.linspace(solved[0], solved[-1], _MOST_BIASES)
    values, trace = [], curve.trace(sign)
    for size in solved:
        place = curve.branches(sign * size, sign * solved[-1])[0 if before_peak else -1]
        if not (state := curve.state(place)).converged:
            raise NotSteadyError(f"The steady solver did not converge at {sign * size:g} V.")
        trace.reach(solved[-1])
        behind, ahead = trace.around(size, place.along)
        current = state.point.current
        values.append(behind.max(initial=current) if before_peak else ahead.min(initial=current))
    if len(solved) == len(np.unique(sizes)):
        return np.asarray(np.interp(sizes, solved, values))
    from scipy.interpolate import CubicSpline

    return np.asarray(CubicSpline(solved, values)(sizes))


def fit(config: Config, data: Measurement, keys: list[str], monitor: Monitor) -> Fitted:
    refuse_without_injection(config)
    if not keys:
        raise InputError("Nothing is free to change. Name a key with --free.")
    problem = _Problem(config, data, list(dict.fromkeys(keys)), monitor)
    x = np.array([key.start for key in problem.keys])
    problem.model(x)  # a fault of the start itself is reported
    bounds = np.transpose([key.bounds for key in problem.keys])
    for last in (False, True):
        found = least_squares(
            problem.residuals,
            x,
            problem.jacobian,
            bounds,
            ftol=1e-4 if last else 1e-2,
            xtol=1e-5,
            x_scale=0.1,
            max_nfev=_MOST_EVALUATIONS,
        )
        x = found.x
        if not last:
            problem.floor = problem.likeliest_floor(x)
    report = _judged(problem, x, found.jac, stopped=found.status == 0)
    fitted, (curve, factor) = problem.config(x), problem.curve(x)
    device, warnings = build_device(fitted), Warnings()
    span = min(float(data.bias.min()), 0.0), max(float(data.bias.max()), 0.0)
    found_states = (curve.state(place) for end in span if end for place in curve.chosen(0.0, end))
    states = [state for state in found_states if state.converged]
    for state in states:
        keep_worst(warnings, doubts(state, device), f"At {state.bias:.4g} V: ")
    report["warnings"] += [
        *steady_notes(device),
        *model_warnings(fitted, device),
        *map(str, warnings.values()),
    ]
    report["set_aside_V"] = [
        sorted(sign * float(end) for end in ends)
        for sign in (1, -1)
        if (ends := data.falling_range(sign))
    ]
    report["config"] = as_given(fitted)
    bias, current = np.array(sorted((s.bias, s.current * factor) for s in states)).T
    return Fitted(report, fitted, bias, current, problem.used)


def _judged(problem: _Problem, x: Real, jacobian: Real, *, stopped: bool) -> dict[str, Any]:
    residuals, keys = problem.residuals(x), problem.keys
    variance = residuals @ residuals / (len(residuals) - len(x))
    _, strengths, directions = np.linalg.svd(jacobian, full_matrices=False)
    spread = directions.T / np.maximum(strengths, 1e-9)
    covariance = spread @ spread.T
    deviations = np.sqrt(np.diag(covariance))
    correlation = covariance / np.outer(deviations, deviations)
    deviations *= np.sqrt(variance)
    warnings, alike = [], []
    for (i, first), (j, second) in itertools.combinations(enumerate(keys), 2):
        if abs(correlation[i, j]) > _ALIKE:
            alike.append([first.key, second.key])
            warnings.append(
                f"The data can hardly tell {first.key} from {second.key}: they are correlated by"
                f" {correlation[i, j]:+.3f}. Any error of the model moves both. Fix one of them."
            )
    for key, value, deviation in zip(keys, x, deviations, strict=True):
        if deviation > 0.5:
            warnings.append(f"The data do not determine {key.key}. Fix it, or measure further.")
        elif min(value - key.bounds[0], key.bounds[1] - value) < 1e-3:
            warnings.append(f"{key.key} ended at a limit, so its uncertainty is one-sided at best.")
    # Noise differs from one reading to the next. A misfit does not.
    noise = np.mean(np.diff(residuals[np.argsort(problem.bias)]) ** 2) / 2
    model = problem.model(x)
    misfit = float(
        np.sqrt(
            np.mean(
                ((model - problem.current) / np.hypot(problem.current, 0.05 * problem.peak)) ** 2
            )
        )
    )
    poor = bool(stopped or (variance > 3 * noise and misfit > _POOR) or misfit > 10 * _POOR)
    if poor:
        warnings.insert(
            0,
            f"The fit is poor: it misses the readings by {misfit:.0%}, and not at random. The"
            " values and their uncertainties mean little. Free other keys, check the polarity and"
            " the area, or cut the data at the peak: no model here predicts a real valley.",
        )
    return {
        "values": {key.key: key.value(v) for key, v in zip(keys, x, strict=True)},
        "uncertainties": {
            k.key: k.slope(v) * float(d) for k, v, d in zip(keys, x, deviations, strict=True)
        },
        "start": {key.key: key.origin for key in keys},
        "units": {key.key: key.unit for key in keys},
        "correlations": correlation.tolist(),
        "indistinguishable": alike,
        "quality": "poor" if poor else "good",
        "relative_misfit": misfit,
        "readings": len(residuals),
        "warnings": warnings,
    }


def draw_fit(fitted: Fitted, data: Measurement, path: Path | None) -> "Figure":
    from wigner_cli.results.figures import drawing, iv

    with drawing.panels(path, 1) as (axes,):
        iv.fitted(axes, data, fitted.used, fitted.bias, fitted.current)
    return cast("Figure", axes.figure)


def write_config(fitted: Fitted, path: Path) -> None:
    report = fitted.report
    notes = [f"# Fitted to a measured curve. The fit is {report['quality']}."]
    for key, value in report["values"].items():
        notes.append(
            f"# {key} = {value:.5g} ± {report['uncertainties'][key]:.2g} {report['units'][key]}"
        )
    write_whole(path, "\n".join([*notes, "", toml_text(as_given(fitted.config))]).encode())
