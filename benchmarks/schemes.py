"""`modal` against `split` on parabolic diodes, and against the conservation laws."""

import logging
from concurrent.futures import ProcessPoolExecutor

import numpy as np

from benchmarks import devices, stacks
from benchmarks.common import CONFIGS, MODAL, REFERENCE, side_by_side, simulate, table, target
from wigner_cli import Result, load_config, run
from wigner_cli.config.build import build_device

PAPER = CONFIGS / "rtd.toml"
_BLUR_PER_NM = 0.05
DIODES = {
    "Ballistic": (devices.textbook(None), 0.25),
    "With 150 fs": (devices.textbook(), 0.25),
    "The paper's": (PAPER, 0.3),
    "Fixed drop": (REFERENCE / "gaas_double.toml", 0.15),
}


def both(name: str, verb: str, config, *flags: object, settings: dict) -> list[Result]:
    """By `modal`, and by `split`."""

    def one(scheme: str) -> Result:
        chosen = settings | {"solver.scheme": scheme}
        return simulate(f"{name}_{scheme}", verb, config, *flags, settings=chosen)

    return side_by_side(one, ("modal", "split"))


def gap(modal: Result, split: Result, name: str = "current") -> float:
    """The largest, as a share of the peak."""
    theirs = np.interp(modal["time"], split["time"], split[name])
    return float(np.abs(modal[name] - theirs).max() / np.abs(theirs).max())


def transients() -> None:
    rows, worst = [], 0.0
    for name, (config, bias) in DIODES.items():
        sine = {"bias.waveform": "sine", "bias.amplitude": 0.15, "bias.frequency": 1000}
        waveforms = [{}, {"bias.waveform": "ramp", "bias.rise_time": 50}, sine]
        common = {"bias.voltage": bias, "time.duration": 2000, "time.stop_when_steady": False}
        gaps = [gap(*both("wave", "run", config, settings=common | each)) for each in waveforms]
        rows.append([name, *(f"{each:.2%}" for each in gaps)])
        worst = max(worst, *gaps)
    table(["Diode", "Step", "50 fs ramp", "0.15 V at 1 THz"], rows)
    target("Within 1 % of the peak", f"{worst:.2%}", worst <= 0.01)


def ramp() -> None:
    """The current jumps twice on the way, and there the least shift in bias is a large gap."""
    modal, split = both("ramp", "sweep", PAPER, "--to", 1, "--rate", 10, settings={})
    found = gap(modal, split)
    target("The paper's 10 V/ns ramp, within 1 % of the peak", f"{found:.2%}", found <= 0.01)
    shifts = np.linspace(-1e-3, 1e-3, 41)[:, None]
    theirs = np.interp(modal["bias"] + shifts, split["bias"], split["current"])
    found = np.abs(modal["current"] - theirs).min(axis=0).max() / theirs.max()
    target("The same, give or take 1 mV", f"{found:.2%}", found <= 0.01)


def profile_gaps(modal: Result, split: Result) -> tuple[float, float]:
    """Of the last density and Wigner function, from 2 nm off each interface, over the largest."""
    x, steps = modal["x"], build_device(load_config(modal.config)).stack.steps
    away = np.abs(x[:, None] - steps).min(axis=1) > 2
    away &= (x > split["x"][0]) & (x < split["x"][-1])
    density = np.interp(x, split["x"], split["density"][-1])
    along_k = np.array([np.interp(modal["k"], split["k"], row) for row in split["wigner"][-1]])
    f = np.array([np.interp(x, split["x"], column) for column in along_k.T]).T
    # Each scheme cuts long correlations off in its own way, so f is compared at one resolution.
    blur = np.exp(-(((modal["k"][:, None] - modal["k"]) / _BLUR_PER_NM) ** 2) / 2)
    return (
        float(np.abs(modal["density"][-1] - density)[away].max() / density.max()),
        float(np.abs((modal["wigner"][-1] - f) @ blur)[away].max() / (f @ blur).max()),
    )


def profiles() -> None:
    rows = []
    for name, (config, bias) in DIODES.items():
        settings = {"bias.voltage": bias, "time.duration": 500, "time.stop_when_steady": False}
        gaps = profile_gaps(*both("profiles", "run", config, settings=settings))
        rows.append([name, *(f"{each:.2%}" for each in gaps)])
    table(["Diode, 500 fs after a step", "Density", "Wigner function"], rows)


def admittances() -> None:
    rows, worst = [], 0.0
    cases = [("With 150 fs", devices.textbook(), bias) for bias in (0.15, 0.29, 0.4)]
    cases += [("The paper's", PAPER, 0.2)]
    cases += [("`oscillator`", CONFIGS / "oscillator.toml", bias) for bias in (0.2, 0.37)]
    for name, config, bias in cases:
        found = both("admittance", "ac", config, settings={"bias.voltage": bias})
        modal, split = (each["conductance"] + 1j * each["susceptance"] for each in found)
        off = np.abs(modal / split - 1)
        current = found[0].summary["current_A_cm2"] / found[1].summary["current_A_cm2"] - 1
        slope = f"{modal[0].real:.3g}"
        rows.append(
            [name, bias, slope, f"{current:+.1%}", *(f"{v:.1%}" for v in (off[0], off.max()))]
        )
        worst = max(worst, off.max())
    table(["Diode", "V", "G, S/cm²", "J", "Y at 10 GHz", "Y up to 10 THz"], rows)
    target("Within 3 %", f"{worst:.1%}", worst <= 0.03)


def _at_rest(seed: int) -> tuple[float, str]:
    raw, _ = stacks.any_stack(seed, coldest=10)
    with run(load_config(raw, MODAL | {"time.stop_when_steady": True})) as result:
        return float(np.abs(result["current"]).max()), result.summary["status"]


def at_rest() -> None:
    with ProcessPoolExecutor(initializer=logging.disable) as pool:
        currents, statuses = zip(*pool.map(_at_rest, range(2000, 2100)), strict=True)
    text = f"at most {max(currents):.1e} A/cm², and {statuses.count('steady')} are steady"
    target("Of 100 random devices none passes 1e-3 A/cm² at 0 V", text, max(currents) < 1e-3)


PARTS = {part.__name__: part for part in (transients, ramp, profiles, admittances, at_rest)}
