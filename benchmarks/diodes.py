"""Self-consistent diodes: hysteresis, admittance, and the diode in a circuit, all by `split`."""

from dataclasses import replace

import numpy as np

from benchmarks import common
from benchmarks.common import CONFIGS, SPLIT, side_by_side, target
from wigner_cli import load_config
from wigner_cli.marching.planning import make_plan
from wigner_cli.marching.preparation import at_rest, settle_at
from wigner_cli.physics.bias import Waveform
from wigner_cli.physics.constants import CM2_PER_UM2
from wigner_cli.schemes.terminals import CURRENT, DIODE_VOLTAGE

OSCILLATOR = CONFIGS / "oscillator.toml"
_NO_CIRCUIT = {f"circuit.{key}": 0 for key in ("resistance", "inductance", "capacitance")}


def simulate(*arguments, settings=None):
    return common.simulate(*arguments, settings=SPLIT | (settings or {}))


def jensen_buot() -> None:
    for name in ("equilibrium", "thermal"):
        print(f"With the {name} target:")
        _jensen_buot(name)


def _jensen_buot(name: str) -> None:
    """The independent implementation has the `equilibrium` target."""
    settings = {"scattering.target": name}
    with simulate(
        "jensen_buot", "sweep", CONFIGS / "jensen_buot.toml", settings=settings
    ) as result:
        bias, current = result["bias"], result["current"]
    known = ((0.06, 5.8e4), (0.12, 1.74e5), (0.18, 3.04e5)) if name == "equilibrium" else ()
    for voltage, expected in known:
        off = current[np.isclose(bias, voltage)][0] / expected - 1
        target(f"{expected:.3g} A/cm² at {voltage} V within 3 %", f"{off:+.1%}", abs(off) <= 0.03)
    up, down = current[np.isclose(bias, 0.3)]
    target("Two branches at 0.30 V, 3 times apart", f"{up:.3g} and {down:.3g}", up > 3 * down)


def _admittance(name: str, bias: float, *flags: object) -> tuple[np.ndarray, np.ndarray]:
    with simulate(name, "ac", OSCILLATOR, *flags, settings={"bias.voltage": bias}) as result:
        return result["frequency"], result["conductance"] + 1j * result["susceptance"]


def slope() -> None:
    def one(bias: float) -> None:
        conductance = _admittance(f"slope_{bias}", bias, "--fmin", 0)[1][0].real
        flags = ("--from", bias - 0.002, "--to", bias + 0.002, "--step", 0.004)
        with simulate(f"iv_{bias}", "sweep", OSCILLATOR, *flags, settings=_NO_CIRCUIT) as result:
            expected = np.diff(result["current"])[0] / 0.004
        off = conductance / expected - 1
        target(
            f"G is the slope at {bias} V within 3 %",
            f"{conductance:.3g} S/cm², {off:+.2%}",
            abs(off) <= 0.03,
        )

    side_by_side(one, (0.2, 0.37))


def sines() -> None:
    bias, amplitude = 0.37, 5e-4
    frequencies, admittances = _admittance(
        "sines", bias, "--fmin", 500, "--fmax", 8000, "--points", 3
    )

    def one(index: int) -> None:
        frequency = float(frequencies[index])
        drive = {"waveform": "sine", "voltage": bias, "start": bias}
        drive |= {"amplitude": amplitude, "frequency": frequency}
        settings = _NO_CIRCUIT | {"bias": drive, "time.duration": 7000}
        with simulate(f"sine_{index}", "run", OSCILLATOR, settings=settings) as result:
            time, current = result["time"][3000:], result["current"][3000:]
        angle = 2e-6 * np.pi * frequency * time
        basis = np.column_stack([np.sin(angle), np.cos(angle), time, np.ones(len(time))])
        fitted = complex(*np.linalg.lstsq(basis, current)[0][:2]) / amplitude
        off = abs(fitted / admittances[index] - 1)
        target(f"Y at {frequency:.0f} GHz is a sine run's within 2 %", f"{off:.2%}", off <= 0.02)

    side_by_side(one, range(3))


def limits() -> None:
    with simulate(
        "limits", "ac", CONFIGS / "rtd.toml", "--fmax", 200_000, "--set=bias.voltage=0"
    ) as result:
        conductance, susceptance = result["conductance"], result["susceptance"]
    ratio = susceptance[-1] / (2 * np.pi * 2e14 * 15.15 * 8.8541878e-14 / 78e-7)
    target("B tends to ωε/L at 200 THz", f"{ratio:.4f} of it", abs(ratio - 1) < 0.01)
    least = conductance.min() / conductance.max()
    target("G is nowhere negative at zero bias", f"least {least:.1e} of the largest", least > -1e-3)


def load_line() -> None:
    settings = _NO_CIRCUIT | {
        "circuit.resistance": 20,
        "bias.voltage": 0.3,
        "time.stop_when_steady": True,
    }
    with simulate("load_line", "run", OSCILLATOR, settings=settings) as result:
        voltage = result["diode_voltage"][-1]
    flags = ("--from", voltage, "--to", voltage, "--step", 0.1)
    with simulate("load_point", "sweep", OSCILLATOR, *flags, settings=_NO_CIRCUIT) as alone:
        off = alone["current"][0] * CM2_PER_UM2 / ((0.3 - voltage) / 20) - 1
    target(
        "The diode's own I-V point is on the load line within 0.5 %",
        f"{off:+.3%}",
        abs(off) <= 0.005,
    )


def oscillator() -> None:
    """Hold the diode at its operating point, then hand it to the circuit and watch it take off."""
    config = load_config(OSCILLATOR, SPLIT)
    assert config.circuit and config.device.area
    plan = make_plan(config)
    bias, alone = 0.363, replace(plan, device=replace(plan.device, circuit=None))
    scheme = at_rest(plan, lambda: None)
    with scheme.without_circuit():
        march, _ = settle_at(alone, scheme, bias, lambda: None, tightness=100)
        current = march.profile().terminals[CURRENT]
    source = scheme._rest_circuit(bias, current)  # a coil without current would kick the tank
    times = np.arange(plan.steps(25_000)) * plan.grid.dt
    swing = scheme.advance(Waveform.constant(source)(times))[:, DIODE_VOLTAGE] - bias
    small = swing[: np.argmax(np.abs(swing) > 0.005)]
    crossings = times[np.flatnonzero(np.diff(np.sign(small)))][-4:]
    measured = 1e6 / (2 * np.diff(crossings).mean())

    frequency, admittance = _admittance("oscillator_ac", bias, "--fmin", 200, "--fmax", 800)
    omega, circuit = 2e9 * np.pi * frequency, config.circuit
    total = admittance * config.device.area * CM2_PER_UM2 + 1j * omega * circuit.capacitance
    total += 1 / (circuit.resistance + 1j * omega * circuit.inductance)
    predicted = np.interp(0, total.imag, frequency)
    text = f"{measured:.0f} GHz below 5 mV, against {predicted:.0f} GHz"
    target(
        "The frequency is the predicted one within 10 %", text, abs(measured / predicted - 1) <= 0.1
    )
    with simulate("oscillator", "run", OSCILLATOR) as result:
        summary = result.summary
    target(
        "The example starts by itself",
        str(summary["oscillation"]),
        summary["status"] == "oscillating",
    )


PARTS = {part.__name__: part for part in (jensen_buot, slope, sines, limits, load_line, oscillator)}
