"""Panels of curves. Each overlays all the files that it is given."""

import numpy as np
from matplotlib.axes import Axes

from wigner_cli.results.curves import legs, parameter_label, parameters
from wigner_cli.results.figures.style import colour, current_unit, plain, time_unit
from wigner_cli.results.reader import Stored
from wigner_cli.results.tables import require


def _label(files: list[Stored], stored: Stored, *parts: str) -> str:
    name = stored.path.stem if len(files) > 1 else ""
    return plain(", ".join(filter(None, (name, *parts))))


def _labels(files: list[Stored], stored: Stored) -> list[str]:
    return [
        _label(files, stored, parameter_label(row, stored)) for row in parameters(stored) or [{}]
    ]


def _legend(axes: Axes) -> None:
    if 0 < len(axes.get_legend_handles_labels()[1]) <= 16:
        axes.legend(frameon=True, edgecolor="none", framealpha=0.85)


def iv(axes: Axes, files: list[Stored]) -> None:
    for stored in files:
        require(stored, "current", "I-V curve")
    everything = [(stored, legs(stored)) for stored in files]
    unit, title = current_unit(
        *(leg.columns["current"] for _, found in everything for leg in found)
    )
    colours: dict[tuple[int, int], str] = {}
    marked = set()
    for stored, found in everything:
        both_ways = len({leg.direction for leg in found}) > 1
        for index, leg in enumerate(found):
            shade = colours.setdefault((id(stored), leg.curve), colour(len(colours)))
            bias, current = leg.columns["bias"], leg.columns["current"] / unit
            status, up = leg.columns.get("status"), leg.direction == "up"
            label = _label(
                files, stored, parameter_label(leg.parameters, stored), leg.direction * both_ways
            )
            marker = "" if status is None else "o" if not both_ways else ">" if up else "<"
            line = "--" if both_ways and not up else "-"
            axes.plot(
                bias, current, line + marker, color=shade, label=label, mfc=shade if up else "w"
            )
            if index and found[index - 1].curve == leg.curve:  # join the two ways at the turn
                before = found[index - 1].columns
                join = [before["bias"][-1], bias[0]], [before["current"][-1] / unit, current[0]]
                axes.plot(*join, line, color=shade)
            for name, symbol in (("oscillating", "s"), ("unsettled", "X")):
                if status is not None and (rows := status == name).any():
                    text = "" if name in marked else name
                    axes.plot(
                        bias[rows], current[rows], symbol, ms=8, mfc="none", mec="k", label=text
                    )
                    swing = np.nan_to_num(leg.columns["oscillation_amplitude"][rows]) / unit
                    axes.vlines(bias[rows], current[rows] - swing, current[rows] + swing, shade)
                    marked.add(name)
    axes.set(xlabel="Bias (V)", ylabel=title)
    _legend(axes)


def current(axes: Axes, files: list[Stored]) -> None:
    for stored in files:
        require(stored, "current_left", "trace against time")
    unit, title = current_unit(*(stored["current"] for stored in files))
    span, time_title = time_unit(max((stored["time"] for stored in files), key=lambda t: t[-1]))
    for stored in files:
        time = stored["time"] / span
        alone = len(files) == 1 and not stored.varied
        for values, label in zip(
            np.atleast_2d(stored["current"]), _labels(files, stored), strict=True
        ):
            axes.plot(time, values / unit, label="terminal" if alone else label, zorder=3)
        for side in ("left", "right") if alone else ():
            axes.plot(time, stored[f"current_{side}"] / unit, lw=0.7, label=f"{side} contact")
    # Leave room for the legend.
    low, high = axes.get_ylim()
    axes.set(xlabel=time_title, ylabel=title, ylim=(low, high + 0.25 * (high - low)))
    _legend(axes)


def voltage(axes: Axes, files: list[Stored]) -> None:
    stored = files[0]
    span, title = time_unit(stored["time"])
    axes.plot(stored["time"] / span, stored["diode_voltage"].T, label="diode")
    axes.plot(stored["time"] / span, stored["bias"], label="source")
    axes.set(xlabel=title, ylabel="Voltage (V)")
    _legend(axes)


def packet(axes: Axes, files: list[Stored]) -> None:
    stored = files[0]
    span, title = time_unit(stored["time"])
    time, mean, width = stored["time"] / span, stored["mean_position"], stored["width"]
    axes.fill_between(time, mean - width, mean + width, alpha=0.25, lw=0, label="± width")
    axes.plot(time, mean, label="mean")
    axes.set(xlabel=title, ylabel="Position (nm)", ymargin=0.2)
    axes.legend(ncols=2, loc="upper right")


def _against_frequency(axes: Axes, files: list[Stored], name: str) -> None:
    for stored in files:
        require(stored, name, "admittance")
        for values, label in zip(np.atleast_2d(stored[name]), _labels(files, stored), strict=True):
            axes.plot(
                stored["frequency"], values / 1e6, label=label, marker="o" * (len(values) < 20)
            )
    axes.axhline(0, color="0.6", lw=0.6, zorder=0)
    scale = "log" if all(stored["frequency"][0] > 0 for stored in files) else "linear"
    axes.set(xlabel="Frequency (GHz)", ylabel=f"{name.title()} (MS/cm²)", xscale=scale)
    _legend(axes)


def conductance(axes: Axes, files: list[Stored]) -> None:
    _against_frequency(axes, files, "conductance")


def susceptance(axes: Axes, files: list[Stored]) -> None:
    _against_frequency(axes, files, "susceptance")
