"""What `inspect` says of a result, as data and as text."""

from collections import Counter
from collections.abc import Iterator

from wigner_cli.results.container import Record
from wigner_cli.results.curves import describe_curves, parameter_label
from wigner_cli.results.reader import Stored

_INTERNAL = ("id", "every", "interfaces", "statuses")


def summarise(stored: Stored) -> Record:
    summary: Record = {"kind": stored.kind, "version": stored.version}
    summary |= {key: value for key, value in stored.record.items() if key not in _INTERNAL}
    summary["warnings"] = list(stored.record["warnings"].values())
    if stored.kind == "sweep":
        summary["curves"] = describe_curves(stored)
    if "point" in stored:
        summary["points"] = dict(Counter(stored["status"].tolist()))
    return summary


def as_text(name: str, summary: Record, *, warnings: bool = True) -> str:
    lines = [f"{name}: {summary['kind']}, {summary['status']}", *_progress(summary)]
    for curve in summary.get("curves", []):
        lines += _admittance(curve) if summary["kind"] == "ac" else _curve(curve)
    if warnings:
        lines += [f"warning: {warning}" for warning in summary["warnings"]]
    elif summary["warnings"]:
        lines.append(f"warnings   {len(summary['warnings'])}, shown above and stored in the file")
    return "\n  ".join(lines)


def grid_text(grid: Record) -> str:
    return (
        f"{grid['scheme']}, {grid['nx']} × {grid['nk']}, k_max {grid['k_max']:.3g} /nm,"
        f" step {grid['dt']:.3g} fs"
    )


def _progress(summary: Record) -> Iterator[str]:
    yield f"grid       {grid_text(summary['grid'])}"
    if not any(summary["rows"].values()):
        yield "nothing was saved yet"
        return
    yield (
        f"time       {summary['time_fs'] / 1000:.4g} ps in {summary['steps']:,} steps,"
        f" {summary['wall_time_s']:.1f} s"
    )
    if points := summary.get("points"):
        counts = ", ".join(f"{count} {status}" for status, count in points.items())
        yield f"points     {counts}, of {summary['tasks']}"
    if summary["kind"] != "run":
        return
    if summary["current_A_cm2"] is not None:
        drifting = ", still drifting" if summary.get("settling") == "drifting" else ""
        yield "current    {current_A_cm2:.5g} A/cm² at {bias_V:g} V".format(**summary) + drifting
    if (exact := summary.get("exact_current_A_cm2")) is not None:
        yield f"exact      {exact:.5g} A/cm² through the same potential"
    if swing := summary.get("oscillation"):
        yield (
            f"oscillates at {swing['frequency_GHz']:.4g} GHz, by ±{swing['amplitude_A_cm2']:.3g}"
            f" A/cm² and ±{swing['amplitude_V']:.3g} V, around {swing['mean_A_cm2']:.4g} A/cm²"
        )


def _curve(curve: Record) -> Iterator[str]:
    parts = [parameter_label(curve["parameters"]), curve["direction"]]
    parts += ["negative bias"] * (curve["polarity"] == "negative")
    yield f"curve      {', '.join(filter(None, parts))}"
    if curve["peak"] is None:
        yield "  no peak: the current does not fall anywhere in this range"
    else:
        for name in ("peak", "valley"):
            point = curve[name]
            end = " (where the sweep ends, so it may lie beyond)" * point["at_end"]
            yield f"  {name:<8} {point['current_A_cm2']:.4g} A/cm² at {point['bias_V']:.4g} V{end}"
        if ratio := curve["peak_to_valley_ratio"]:
            yield f"  peak-to-valley ratio {ratio:.3g}"
        yield "  negative resistance from {:.4g} to {:.4g} V".format(
            *curve["negative_resistance_V"]
        )
    if (left := curve.get("left_contact")) and left["peak"]:
        yield "  at the left contact, without displacement current: " + ", ".join(
            f"{name} {left[name]['current_A_cm2']:.4g} A/cm² at {left[name]['bias_V']:.4g} V"
            for name in ("peak", "valley")
        )
    if window := curve["hysteresis_V"]:
        yield "  hysteresis from {:.4g} to {:.4g} V".format(*window)
    elif curve["both_ways"]:
        yield "  no hysteresis"


def _admittance(curve: Record) -> Iterator[str]:
    label = parameter_label(curve["parameters"])
    yield f"curve      {label + ', ' if label else ''}{curve['status']} at {curve['bias_V']:g} V"
    if "conductance_S_cm2" not in curve:
        return
    yield f"  current      {curve['current_A_cm2']:.5g} A/cm²"
    yield f"  conductance  {curve['conductance_S_cm2']:.4g} S/cm² at low frequency"
    yield f"  capacitance  {curve['capacitance_F_cm2']:.4g} F/cm² at low frequency"
    if curve["conductance_S_cm2"] < 0:
        end = curve["negative_conductance_ends_GHz"]
        yield f"  negative conductance ends {f'at {end:.4g} GHz' if end else 'above this band'}"
