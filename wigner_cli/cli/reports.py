"""The reports of `check` and `verify` as text."""

from typing import Any

_MOST_ROWS = 40
_SOURCES = {
    "interfaces": "interface fit",
    "cutoff": "cut-off",
    "coherence": "coherence length",
    "time_step": "time step",
}


def _shortened(rows: list[str]) -> list[str]:
    more = len(rows) - _MOST_ROWS
    return rows[:_MOST_ROWS] + [f"  and {more} more; --json lists them all"] * (more > 0)


def _layer(index: int, layer: dict[str, Any]) -> str:
    def values(of: dict[str, Any]) -> str:
        return (
            f"{of['band_offset']:10.4f} {of['effective_mass']:7.4f} {of['permittivity']:6.2f}"
            f" {of['doping']:12.3g}"
        )

    name = layer["name"] or str(index)
    text = f"  {name:<16} {layer['thickness']:9.4g} {values(layer)}  {layer['material']}".rstrip()
    return (
        f"{text}\n  {'  graded to':<26} {values(layer['grade_to'])}" if layer["grade_to"] else text
    )


def preview(report: dict[str, Any]) -> str:
    from wigner_cli.results.summary import grid_text

    grid, cost, fermi = report["grid"], report["estimates"], report["chemical_potential_eV"]
    resonances = [
        f"  {1e3 * r['energy_eV']:8.2f} meV, {1e3 * r['width_eV']:.3g} meV wide, lifetime"
        f" {r['lifetime_fs']:.3g} fs, transmission {r['transmission']:.2g}"
        for r in report["resonances"]
    ]
    lines = [
        "Layers                    nm  offset, eV    mass      ε doping, cm⁻³",
        *_shortened([_layer(*pair) for pair in enumerate(report["layers"])]),
        f"μ above the band edge: {1e3 * fermi['left']:.2f} meV left,"
        f" {1e3 * fermi['right']:.2f} meV right",
        "Resonances, with flat bands:" + ("" if resonances else " none"),
        *_shortened(resonances),
        f"Grid: {grid_text(grid)}, coherence length {grid['coherence_length']:.0f} nm, padding"
        f" {grid['padding']:.0f} nm",
        f"Cost of the whole duration: {cost['steps']:,} steps, about {cost['time_s']:,.0f} s,"
        f" {cost['memory_bytes'] / 1e6:,.0f} MB of memory and"
        f" {cost['disk_bytes'] / 1e6:,.1f} MB of disk",
    ]
    return "\n".join(lines + [f"Warning: {warning}" for warning in report["warnings"]])


def verification(report: dict[str, Any]) -> str:
    total = report["estimated_relative_error"]
    lines = [
        f"Current: {report['current']:.5g} A/cm²",
        f"Estimated error of the {report['compared']}:",
    ]
    lines += [f"  {_SOURCES[name]:<17}{error:8.3%}" for name, error in report["errors"].items()]
    lines.append(f"  {'total':<17}{total:8.3%}")
    if (exact := report["exact_current"]) is not None:
        off = f" (the run is {report['current'] / exact - 1:+.3%} off)" if abs(exact) > 1e-3 else ""
        lines.append(f"Exact, through the run's own potential: {exact:.5g} A/cm²{off}")
    verdict = "within" if total <= report["tolerance"] else "beyond"
    lines.append(
        f"That is {verdict} the {report['tolerance']:.1%} asked for. To lower it, set"
        f" {report['setting_to_change']}."
    )
    return "\n".join(lines + [f"Warning: {warning}" for warning in report["warnings"]])
