"""The biases of a curve's steady points, from the `[sweep]` or the `[ac]` table."""

import numpy as np

from wigner_cli import limits
from wigner_cli.config.models import Ac, Sweep
from wigner_cli.errors import SettingError

_USUAL_STEPS = 20


def listed_biases(settings: Sweep, curves: int) -> list[float]:
    """One way."""
    if settings.at:
        count = len(settings.at)
    else:
        assert settings.step and settings.to is not None
        count = int(abs(settings.to - settings.start) / settings.step + 1e-9) + 1
    if count * (1 + settings.both_ways) * curves > limits.SWEEP_POINTS:
        raise SettingError(
            f"sweep.step: this is beyond the limit of {limits.SWEEP_POINTS:,} points. Raise the"
            " step, or use a ramp."
        )
    if settings.at:
        return list(settings.at)
    assert settings.step and settings.to is not None
    return _stepped(settings.start, settings.to, settings.step, count)


def _stepped(start: float, to: float, step: float, count: int) -> list[float]:
    steps = np.sign(to - start) * step * np.arange(count)
    return [float(bias) + 0.0 for bias in np.round(start + steps, 12)]


def admittance_biases(settings: Ac, curves: int) -> list[float]:
    """Empty, if there is only the config's own."""
    if settings.to is None:
        biases = list(settings.at or ())
    else:
        start = settings.start or 0.0
        step = settings.step or abs(settings.to - start) / _USUAL_STEPS or 1.0
        count = int(abs(settings.to - start) / step + 1e-9) + 1
        biases = _stepped(start, settings.to, step, min(count, limits.CURVES + 1))
    if len(biases) * curves > limits.CURVES:
        raise SettingError(
            f"ac.step: this is beyond the limit of {limits.CURVES} admittances. Raise the step."
        )
    return biases


def directions(biases: list[float]) -> list[str]:
    """Which way each point was reached. The first goes with the second."""
    labels, way = [], "up"
    for step in np.diff(biases):
        labels.append(way := "up" if step > 0 else "down" if step < 0 else way)
    return labels[:1] + labels or ["up"]
