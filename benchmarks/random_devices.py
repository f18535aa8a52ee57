"""Seeded random devices at `standard`, against exact currents and against `verify`.

Errors are relative to the exact current itself, however deep in a valley it lies. The seeds are
not those on which the grid's rules were set.
"""

import json
from functools import partial
from typing import Any

import numpy as np

from benchmarks.common import OUT, side_by_side, simulate, table, target, wigner
from wigner_cli import load_config, scattering_states

SEEDS = range(1000, 1030)


def device(seed: int) -> tuple[str, list[object]]:
    """The config, and a description for the table."""
    random = np.random.default_rng(seed)
    count, mass = int(random.integers(1, 4)), float(random.choice([0.043, 0.067]))
    own_mass, temperature = seed % 2, round(random.uniform(77, 300))
    bias = round(random.choice([-1, 1]) * random.uniform(0.03, 0.35), 3)
    contact = f"{{ thickness = 20, doping = {10 ** random.uniform(17.7, 18.4):.2e} }}"
    heights, widths = (
        random.uniform(0.1, 0.6, count).round(2),
        random.uniform(1.5, 4, count).round(1),
    )
    layers = [contact, "{ thickness = 3 }"]
    for height, width in zip(heights, widths, strict=True):
        heavier = mass + own_mass * 0.096 * height  # as AlGaAs grows heavier with its offset
        layers.append(
            f"{{ thickness = {width}, band_offset = {height}, effective_mass = {heavier:.4f} }}"
        )
        layers.append(f"{{ thickness = {random.uniform(3, 6):.1f} }}")
    layers[-1:] = ["{ thickness = 3 }", contact]
    text = (
        f"[device]\ntemperature = {temperature}\neffective_mass = {mass}\npermittivity = 12.9\n"
        f"layers = [{', '.join(layers)}]\n[electrostatics]\nmodel = 'fixed'\n"
        f"[bias]\nvoltage = {bias}\n[time]\nstop_when_steady = true\n"
    )
    barriers = ", ".join(f"{h:g} × {w:g}" for h, w in zip(heights, widths, strict=True))
    return text, [seed, barriers, f"{mass}{' +' * own_mass}", temperature, bias]


def _one(scheme: str, seed: int) -> dict[str, Any]:
    text, description = device(seed)
    config = OUT / f"random_{seed}.toml"
    config.write_text(f"{text}[solver]\nscheme = '{scheme}'\n")
    with simulate(config.stem, "run", config) as result:
        summary = result.summary
    report = json.loads(wigner("verify", config, "--json", settings={"solver.threads": 1}))
    return {
        "description": description,
        "error": summary["current_A_cm2"] / scattering_states(load_config(config)).current() - 1,
        "estimate": report["estimated_relative_error"],
        "refinement": report["estimated_relative_error"] - report["errors"].get("interfaces", 0),
        "warned": any("unreliable" in w or "drifting" in w for w in summary["warnings"]),
        "seconds": summary["wall_time_s"],
    }


def check(scheme: str) -> None:
    found = side_by_side(partial(_one, scheme), SEEDS)
    table(
        ["Seed", "Barriers, eV × nm", "Mass", "T, K", "V", "Error", "`verify`", "Warned", "s"],
        (
            [
                *d["description"],
                f"{d['error']:+.2%}",
                f"{d['estimate']:.2%}",
                "yes" * d["warned"],
                f"{d['seconds']:.0f}",
            ]
            for d in found
        ),
    )
    good = sum(abs(d["error"]) <= 0.01 for d in found)
    silent = sum(abs(d["error"]) > 0.03 and not d["warned"] for d in found)
    target("At least 29 within 1 %", str(good), good >= 29)
    target("None beyond 3 % without a warning", str(silent), silent == 0)
    for key, name in (("estimate", "`verify`'s total"), ("refinement", "its refinements alone")):
        bounded = sum(abs(d["error"]) <= max(2 * d[key], 1e-3) for d in found)
        target(f"All within twice {name}, or 0.1 %", str(bounded), bounded == len(found))


PARTS = {scheme: partial(check, scheme) for scheme in ("modal", "split")}
