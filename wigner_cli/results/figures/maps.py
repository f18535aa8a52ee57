"""Panels of one file's state: the band diagram, the Wigner function and the density's history."""

from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import AsinhNorm, LogNorm
from matplotlib.ticker import FuncFormatter, LogLocator

from wigner_cli.arrays import Real
from wigner_cli.results.curves import describe_curves, parameter_label, parameters
from wigner_cli.results.figures.style import colour, plain, time_unit
from wigner_cli.results.reader import Stored
from wigner_cli.results.tables import nearest, points_near, require


@dataclass(frozen=True)
class Moment:
    """Which state to draw. With neither given: the last, or a steady sweep's peak."""

    time: float | None = None
    bias: float | None = None


def _when(stored: Stored, time: float) -> str:
    return f"{time:g} fs, {np.interp(time, stored['time'], stored['bias']):.3g} V"


def _varied_label(stored: Stored, row: int = 0) -> str:
    return plain(parameter_label(parameters(stored)[row], stored)) if stored.varied else ""


def _state(stored: Stored, moment: Moment) -> tuple[Real, Real, str]:
    """The band edge, the density and a title."""
    require(stored, "density", "profiles")
    if "point" in stored:
        bias = moment.bias
        if bias is None:
            peaks = [curve["peak"]["bias_V"] for curve in describe_curves(stored) if curve["peak"]]
            bias = peaks[0] if peaks else float(stored["bias"][-1])
        row = points_near(stored, bias)[0]
        label = _varied_label(stored, row)
        return (
            stored["potential"][row],
            stored["density"][row],
            f"{stored['bias'][row]:g} V  {label}",
        )
    index = nearest(stored, "profile_time", moment.time, moment.bias)
    edge, density = (
        stored[name][0, index] if "curve" in stored else stored.row(name, index)
        for name in ("potential", "density")
    )
    return edge, density, f"{_when(stored, stored['profile_time'][index])}  {_varied_label(stored)}"


def _sharpened(x: Real, edge: Real, interfaces: list[float]) -> tuple[Real, Real]:
    """The band edge with each step upright and in its true place, between the nodes."""
    layer = np.searchsorted(interfaces, x, side="right")
    bounds = np.concatenate([x[:1], interfaces, x[-1:]])
    pieces = []
    for index in np.unique(layer):
        inner, values, ends = x[layer == index], edge[layer == index], bounds[index : index + 2]
        slopes = np.gradient(values, inner)[[0, -1]] if len(inner) > 1 else 0.0
        start, end = values[[0, -1]] + slopes * (ends - inner[[0, -1]])
        pieces.append([[ends[0], *inner, ends[1]], [start, *values, end]])
    joined = np.concatenate(pieces, axis=1)
    return joined[0], joined[1]


def bands(axes: Axes, stored: Stored, moment: Moment) -> Axes:
    """Gives the density's axes."""
    edge, density, title = _state(stored, moment)
    axes.plot(*_sharpened(stored["x"], edge, stored.record.get("interfaces", [])), color="k")
    axes.set(xlabel="x (nm)", ylabel="Band edge (eV)", title=title.strip(), xmargin=0)
    twin = axes.twinx()
    twin.plot(stored["x"], density / 1e18, color=colour(0))
    twin.set_ylabel("Density (10¹⁸ cm⁻³)", color=colour(0))
    twin.tick_params(axis="y", colors=colour(0))
    twin.set(xmargin=0, ylim=(0, None))
    return twin


def wigner_limits(stored: Stored, f: Real) -> tuple[float, float]:
    """The largest |f|, and the |k| beyond which nothing would be seen."""
    peak = float(np.abs(f).max()) or 1.0
    k = np.abs(stored["k"])
    seen = k[np.abs(f).max(axis=0) >= 0.004 * peak]
    return peak, float(min(1.2 * seen.max(initial=0.1), k.max()))


def wigner(
    axes: Axes, stored: Stored, moment: Moment, limits: tuple[float, float] | None = None
) -> None:
    require(stored, "wigner", "Wigner functions")
    index = nearest(stored, "snapshot_time", moment.time, moment.bias)
    f = stored.row("wigner", index)
    peak, reach = limits or wigner_limits(stored, f)
    # Linear near zero and logarithmic beyond, so that the faint tunnelling beam shows.
    norm = AsinhNorm(0.03, vmin=-1, vmax=1)
    mesh = axes.pcolormesh(
        stored["x"],
        stored["k"],
        f.T / peak,
        norm=norm,
        cmap="RdBu_r",
        shading="gouraud",
        rasterized=True,
    )
    label = f"f / ({peak:.2g} nm cm⁻³)"
    axes.figure.colorbar(mesh, ax=axes, label=label, ticks=[-1, -0.1, 0, 0.1, 1], format="%g")
    title = _when(stored, stored["snapshot_time"][index])
    axes.set(xlabel="x (nm)", ylabel="k (1/nm)", ylim=(-reach, reach), title=title)


def density(axes: Axes, stored: Stored, moment: Moment) -> None:
    """Against time for a run, and against bias for a sweep's first curve and direction."""
    require(stored, "density", "profiles")
    values, title = stored["density"], "Bias (V)"
    if "point" in stored:
        curves, directions = stored["curve_index"], stored["direction"]
        rows = (curves == curves[0]) & (directions == directions[0])
        along, values = stored["bias"][rows], values[rows]
    else:
        along, values = stored["profile_time"], values[0] if "curve" in stored else values
        if stored.kind == "sweep":
            along = np.interp(along, stored["time"], stored["bias"])
            outward = np.argmax(np.abs(along - along[0])) + 1
            along, values = along[:outward], values[:outward]
        else:
            span, title = time_unit(along)
            along = along / span
    peak = np.nanmax(values, initial=1.0)
    floor = max(np.nanmin(values, initial=peak / 2), 1e-3 * peak)
    norm = LogNorm(min(floor, peak / 12), peak, clip=True)
    mesh = axes.pcolormesh(
        stored["x"], along, np.maximum(values, floor), norm=norm, cmap="magma", rasterized=True
    )
    bar = axes.figure.colorbar(mesh, ax=axes, label="Density (10¹⁸ cm⁻³)")
    bar.locator = LogLocator(subs=(1, 3))
    bar.formatter = FuncFormatter(lambda value, _: f"{value / 1e18:g}")
    bar.ax.yaxis.set_minor_formatter("")
    axes.set(xlabel="x (nm)", ylabel=title, title=_varied_label(stored))
