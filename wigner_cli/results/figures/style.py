"""The look that all figures share."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

_COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000"]
PANEL_INCHES = (4.4, 3.2)
SETTINGS: dict[Any, Any] = {
    "axes.prop_cycle": f"cycler(color={_COLOURS})",  # told apart by the colour-blind too
    "axes.formatter.use_mathtext": True,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-3, 5),
    "axes.titlesize": 10,
    "font.size": 10,
    "legend.fontsize": 8,
    "legend.frameon": False,
    "lines.linewidth": 1.3,
    "lines.markersize": 4,
    "pdf.fonttype": 42,
    "savefig.dpi": 200,
    "xtick.direction": "in",
    "ytick.direction": "in",
    "xtick.top": True,
    "ytick.right": True,
}


def colour(index: int) -> str:
    return _COLOURS[index % len(_COLOURS)]


def plain(text: str) -> str:
    """A name from a config or a path, kept from being read as mathematics or as a hidden label."""
    return text.replace("$", r"\$").replace("_", "\u200b_", text.startswith("_"))


def current_unit(*currents: NDArray[Any]) -> tuple[float, str]:
    """A multiple of A/cm² that suits these values, and the axis label."""
    largest = max((np.nanmax(np.abs(values), initial=0.0) for values in currents), default=0.0)
    size, prefix = (1e6, "M") if largest >= 1e6 else (1e3, "k") if largest >= 1e3 else (1.0, "")
    return size, f"Current density ({prefix}A/cm²)"


def time_unit(times: NDArray[Any]) -> tuple[float, str]:
    return (1e3, "Time (ps)") if times[-1] > 1500 else (1.0, "Time (fs)")
