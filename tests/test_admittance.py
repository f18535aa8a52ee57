"""Small signals and circuits, against steady slopes, sine runs and closed forms."""

import numpy as np
import pytest
import skrf
from scipy import constants as si

from tests.helpers import CONFIGS, DRAFT, RTD, call, case, current, run, slab, summary, table
from wigner_cli import open_result

OSCILLATOR = CONFIGS / "oscillator.toml"
STEADY = {"time.stop_when_steady": True}


def admittance(config, *flags):
    call("ac", config, *flags, "-o", "ac.h5", "--force")
    with open_result("ac.h5") as result:
        return result["frequency"], result["conductance"] + 1j * result["susceptance"]


@pytest.mark.parametrize(("bias", "sign"), [(0.1, 1), (0.45, -1)])
def test_the_conductance_at_low_frequency_is_the_slope(bias, sign):
    admittance(case("inas_double"), f"--set=bias.voltage={bias}")
    found = summary("ac.h5")["curves"][0]
    below, above = (
        current(case("inas_double"), {"bias.voltage": bias + step}) for step in (-0.005, 0.005)
    )
    assert found["conductance_S_cm2"] == pytest.approx((above - below) / 0.01, rel=0.03)
    assert np.sign(found["conductance_S_cm2"]) == sign
    assert (found["negative_conductance_ends_GHz"] is None) == (sign > 0)


@pytest.mark.long
def test_it_matches_runs_driven_by_a_sine():
    flags = ("--set=bias.voltage=0.1", "--fmin=2 THz", "--fmax=18000", "--points=3")
    for frequency, expected in zip(*admittance(RTD, *flags), strict=True):
        sine = {
            "waveform": "sine",
            "start": 0.1,
            "voltage": 0.1,
            "amplitude": 1e-3,
            "frequency": frequency,
        }
        with run(RTD, {"bias": sine, "time": {"duration": 1500}}) as result:
            time, response = result["time"][500:-1], result["current"][500:-1]
        phasor = 2j * np.mean(response * np.exp(-2e-6j * np.pi * frequency * time)) / 1e-3
        assert abs(phasor / expected - 1) < 0.02


def test_at_zero_bias_it_is_passive_ends_as_a_capacitor_and_survives_touchstone():
    frequency, found = admittance(
        RTD, "--set=bias.voltage=0", "--set=device.area=2", "--fmax=150 THz"
    )
    assert found.real.min() > -1e-3 * found.real.max()
    capacitor = 2e9 * np.pi * frequency[-1] * 15.15 * si.epsilon_0 / 78e-9 / 1e4
    assert found[-1].imag == pytest.approx(capacitor, rel=0.01)
    network = skrf.Network("ac.s1p")
    assert network.f == pytest.approx(frequency * 1e9)
    assert network.y[:, 0, 0] == pytest.approx(found * 2e-8, rel=1e-9)
    assert list(table("ac.h5", "admittance")[0])[:3] == [
        "frequency_GHz",
        "conductance_S_cm2",
        "susceptance_S_cm2",
    ]


def test_an_unsteady_operating_point_is_refused_with_the_reason():
    result = call(
        "ac", RTD, "--set=time.duration=1500", "--vary=bias.voltage=0.1,0.4", "--jobs=1", status=3
    )
    assert "not steady: it still drifts" in result.stderr
    with open_result("rtd.h5") as stored:
        assert np.isnan(stored["conductance"]).all(axis=1).tolist() == [False, True]


def test_a_refused_admittance_leaves_nothing_to_draw():
    call("ac", RTD, DRAFT, "--set=time.duration=20", "--vary=bias.voltage=0.1", status=3)
    assert "nothing to draw" in call("plot", "rtd.h5", status=2).stderr


def test_too_large_an_excitation_is_noticed_and_lowered():
    admittance(RTD, DRAFT, "--set=bias.voltage=0.1", "--set=ac.amplitude=0.05")
    assert summary("ac.h5")["curves"][0]["amplitude_V"] < 0.05


def test_the_steady_point_lies_on_the_load_line():
    circuit = {
        "device.area": 2,
        "circuit": {"resistance": 30, "capacitance": "1 fF"},
        "bias.voltage": 0.3,
    }
    with run(RTD, circuit) as result:
        voltage, amps = result["diode_voltage"][-1], result["circuit_current"][-1]
        assert result["bias"][-1] == 0.3
    assert amps == pytest.approx((0.3 - voltage) / 30, rel=0.005)
    assert current(RTD, {"bias.voltage": voltage}) * 2e-8 == pytest.approx(amps, rel=0.005)


@pytest.mark.parametrize(
    "circuit",
    [
        {"resistance": 1e9},
        {"inductance": 1e-19},
        {"inductance": 2e-17},
        {"resistance": 1e-6, "capacitance": 1e-9},
    ],
)
def test_extreme_circuits_stay_bounded(circuit):
    settings = {"device.area": 1, "circuit": circuit, "bias.voltage": 0.01, "time.duration": 500}
    with run(slab(), settings) as result:
        assert np.abs(result["diode_voltage"]).max() <= 0.0201


@pytest.mark.long
def test_the_oscillator_starts_by_itself_at_the_predicted_frequency():
    frequency, diode = admittance(OSCILLATOR, DRAFT, "--fmin=200", "--fmax=800")
    omega = 2e9 * np.pi * frequency
    total = diode * 1e-8 + 1j * omega * 30e-15 + 1 / (0.5 + 1j * omega * 4e-12)
    call(
        "sweep",
        OSCILLATOR,
        DRAFT,
        "--from=0.365",
        "--to=0.365",
        "--step=0.1",
        "--set=time.duration=90 ps",
        status=3,
    )
    (row,) = table("oscillator.h5", "iv")
    assert row["status"] == "oscillating"
    assert float(row["oscillation_frequency_GHz"]) == pytest.approx(
        np.interp(0, total.imag, frequency), rel=0.1
    )
    assert float(row["oscillation_amplitude_A_cm2"]) > 0.5 * float(row["current_A_cm2"])
