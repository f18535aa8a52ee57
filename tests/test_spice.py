"""The exported subcircuit, in real ngspice."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import wigner_cli
from benchmarks import devices, ngspice
from tests.helpers import DATA, refusal
from wigner_cli import InputError, load_config
from wigner_cli.results.spice.curve import Samples, SteadyCurve
from wigner_cli.results.spice.dynamics import Admittances, Dynamics

MODEL = Path("rtd.cir")
needs_ngspice = pytest.mark.skipif(not shutil.which("ngspice"), reason="ngspice is not installed")


@settings(max_examples=60)
@given(
    st.lists(
        st.tuples(st.floats(1e-3, 0.2), st.floats(-8, 0), st.floats(-30, 30)),
        min_size=5,
        max_size=12,
    )
)
def test_the_curve_stays_between_its_points_and_never_opposes_the_bias(points):
    steps, decades, slope = np.array([(0, -np.inf, np.nan), *points]).T
    voltage, current = np.cumsum(steps), 10**decades
    curve = SteadyCurve(Samples(voltage, current, slope, None, [], 0), 0.0).inner
    for ends, values in zip(
        *(np.column_stack([a[:-1], a[1:]]) for a in (voltage, current)), strict=True
    ):
        found = curve(np.linspace(*ends, 30))
        assert values.min() - 1e-12 <= found.min() <= found.max() <= values.max() + 1e-12
    wide = np.linspace(-10, 10, 2001)
    assert (wide * curve(wide) >= -1e-15).all()


def test_a_jump_leaves_the_branches_beside_it_as_they_are():
    voltage = np.array([0, 0.1, 0.2, 0.3, 0.3002, 0.4, 0.5])
    slope = np.where(voltage > 0.3, 2.0, 3.0)
    curve = SteadyCurve(Samples(voltage, slope * voltage, slope, None, [0.3001], 0), 0.0).inner
    assert curve([0.27, 0.33]) == pytest.approx([0.81, 0.66], rel=1e-12)


def test_a_known_delay_is_found_though_the_curves_slope_is_a_little_off():
    """The two solvers' G differ, which a delay of picoseconds could hide."""
    voltage, frequency = np.linspace(0, 0.6, 61), np.geomspace(10, 800, 60)
    current = 1e5 * np.sin(voltage * 6) + 2e5 * voltage
    slope = 6e5 * np.cos(voltage * 6) + 2e5
    rows, omega = slice(20, 51, 5), 2e9 * np.pi * frequency
    late = (slope[rows, None] - 5e4 - 3e5) / (1 + 1.5e-13j * omega)
    found = Admittances(
        voltage[rows], current[rows], 3e5 + late + 3e-7j * omega, frequency, 0.0, []
    )
    curve = SteadyCurve(Samples(voltage, current, slope, None, [], 0), 0.0)
    capacitance, delay, _ = Dynamics(curve, found).parameters.T
    assert capacitance == pytest.approx(3e-7, rel=0.02)
    assert delay == pytest.approx(1.5e-13, rel=0.05)


@needs_ngspice
def test_both_polarities_are_within_the_stated_misfit_at_other_biases():
    config = load_config(devices.textbook(), {"device.contact_resistance": 5})
    curve = wigner_cli.iv(config, from_=-0.25, to=0.25)
    report = wigner_cli.export(curve, MODEL, area=7)
    bias, amps = ngspice.curve(MODEL, -0.243, 0.243, 18)
    truth = wigner_cli.iv(config, at=bias.tolist())["current"] * 7e-8
    assert np.abs(amps - truth).max() / np.abs(truth).max() <= report["misfit"] < 0.005
    bias, amps = ngspice.curve(MODEL, -5, 5, 200)
    assert (bias * amps > 0).all()


@pytest.mark.long
@needs_ngspice
def test_a_detector_keeps_its_conductance_and_curvature_however_coarse_the_sweep():
    curve = wigner_cli.iv(DATA / "stacks" / "detector.toml", to=0.25, step=0.05)
    wigner_cli.export(curve, MODEL, area=1)
    (figures,), (siemens, curvature) = curve.summary["curves"], ngspice.at_zero(MODEL, 2e-4)
    assert siemens * figures["zero_bias_resistance_ohm_cm2"] == pytest.approx(1e-8, rel=0.01)
    assert curvature == pytest.approx(figures["curvature_per_V"], rel=0.01)


@needs_ngspice
def test_the_admittance_is_within_the_stated_misfit_at_another_bias():
    config = load_config(devices.textbook(), {"device.area": 2, "grid.accuracy": "draft"})
    curve = wigner_cli.iv(config, to=0.25)
    wigner_cli.ac(config, "ac.h5", at=[0.05, 0.12, 0.2], jobs=1).close()
    report = wigner_cli.export(curve, MODEL, admittance="ac.h5")
    new = wigner_cli.ac(config, at=[0.16], fmax=report["highest_GHz"], points=4)
    truth = (new["conductance"] + 1j * new["susceptance"]).ravel() * 2e-8
    found = np.array([ngspice.admittance(MODEL, 0.16, each) for each in new["frequency"]])
    assert np.abs(found / truth - 1).max() <= report["admittance_misfit"] < 0.25

    for key, value in (("device.temperature", 250), ("scattering.relaxation_time", 80)):
        other = wigner_cli.iv(load_config(config, {key: value}), to=0.05, step=0.01)
        with pytest.raises(InputError, match=f"another device or model.*{key}"):
            wigner_cli.export(other, MODEL, admittance="ac.h5")


def test_an_export_needs_an_area_and_tells_of_its_doubts():
    raw = devices.textbook()
    raw["device"]["layers"][2] |= {"material": "AlAs"}
    raw["device"]["material"] = "GaAs"
    wigner_cli.iv(load_config(raw, {"grid.accuracy": "draft"}), "rtd.h5", to=0.5, step=0.1).close()
    assert "area" in refusal("export", "rtd.h5")
    wigner_cli.export("rtd.h5", MODEL, area=1)
    header = " ".join(line[2:] for line in MODEL.read_text().splitlines() if line[0] == "*")
    assert "indirect" in header
    assert "The points are too far apart" in header
