"""Waveforms that are read, covered and summarised as they were meant."""

import numpy as np
import pytest

import wigner_cli
from benchmarks import devices
from tests.helpers import RTD, call, checked, slab, summary
from tests.test_config import bias_points
from wigner_cli import InputError, load_config
from wigner_cli.config.build import build_waveform


@pytest.mark.parametrize(
    "text",
    [
        "time_psec,voltage_mV\n0,0\n1,250",
        "TimePs,Bias voltage in millivolts\n0,0\n1,250",
        "time (ps),voltage (mV)\nCH1,CH2\n0,0\n1,250",
        "time (ps),voltage (mV)\nps,mV\n0,0\n1,250",
        "time,voltage\nsecond,volt\n0,0\n1e-12,0.25",
        "time\tV(n001)\n0.0e+00\t0\n1.0e-12\t2.5e-01",
        "0 0\n1p 250m",
    ],
)
def test_units_that_are_understood(text):
    assert bias_points(text) == [(0, 0), (1000, 0.25)]


@pytest.mark.parametrize(
    "header",
    [
        "time_pikosek,voltage",
        "time,voltage_mvlt",
        "time (ps),voltage\nns,V",
        "time,voltage\npikos,V",
        "ps time,voltage",
    ],
)
def test_a_word_that_might_be_a_unit_is_refused(header):
    with pytest.raises(InputError, match="unit"):
        bias_points(f"{header}\n0,0\n10,1")


def test_a_scopes_record_begins_the_run():
    points = bias_points("Time (s),Voltage (V)\n-1e-12,0\n0,0.1\n1e-12,0.3")
    config = load_config(RTD, {"bias": {"waveform": "table", "points": points}})
    assert build_waveform(config.bias)(np.array([0, 1000, 2000.0])) == pytest.approx([0, 0.1, 0.3])
    assert "begins at -1000 fs" in checked(config)["said"]


def test_radians_are_not_cycles():
    sine = {"waveform": "sine", "amplitude": 0.1, "frequency": "6.283e12 rad/s"}
    assert load_config(RTD, {"bias": sine}).bias.frequency == pytest.approx(1000, rel=1e-4)


@pytest.mark.parametrize(
    ("bias", "end"),
    [
        ({"waveform": "ramp", "voltage": 0.5, "rate": 10}, 50_000),
        ({"waveform": "pulse", "voltage": 0.1, "delay": "10 ps", "width": 100}, 10_120),
        ({"waveform": "sine", "amplitude": 0.1, "frequency": 50}, 20_000),
    ],
)
def test_the_default_duration_covers_the_waveform(bias, end):
    report = checked(load_config(RTD, {"bias": bias, "time": {}}))
    assert report["estimates"]["steps"] * report["grid"]["dt"] >= end
    assert "time.duration" not in report["said"]
    assert (
        "time.duration ends the run"
        in checked(load_config(RTD, {"bias": bias, "time": {"duration": 5000}}))["said"]
    )


def test_a_sine_run_gives_its_mean():
    sine = "--set=bias={waveform = 'sine', voltage = 0.002, amplitude = 0.002, frequency = '2 THz'}"
    said = call(
        "run", slab(), sine, "--set=time.duration=2100", "--set=scattering.relaxation_time=30"
    ).stdout
    steady = wigner_cli.sweep(load_config(slab(), {"scattering.relaxation_time": 30}), at=[0.002])[
        "current"
    ][0]
    assert summary("device.h5")["mean_current_A_cm2"] == pytest.approx(steady, rel=0.01)
    assert "the mean over" in said
    assert "instantaneous" in said


@pytest.mark.long
def test_the_large_signal_admittance_tends_to_the_small_one():
    raw = devices.textbook() | {"grid": {"accuracy": "draft"}}
    with wigner_cli.ac(
        raw | {"bias": {"voltage": 0.2}}, fmin=1000, fmax=10_000, points=2
    ) as result:
        small = complex(result["conductance"][0], result["susceptance"][0])
    gaps = []
    for amplitude in (0.002, 0.15):
        bias = {
            "waveform": "sine",
            "start": 0.2,
            "voltage": 0.2,
            "amplitude": amplitude,
            "frequency": 1000,
        }
        sine = wigner_cli.run(raw | {"bias": bias}).summary["sine"]
        gaps.append(abs(complex(sine["conductance_S_cm2"], sine["susceptance_S_cm2"]) / small - 1))
    assert gaps[0] < 0.02 < gaps[1]
