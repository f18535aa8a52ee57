"""What the figures show."""

import numpy as np
import pytest

import wigner_cli
from benchmarks import devices
from tests.helpers import CONFIGS, RTD
from wigner_cli import load_config, plot

ROUGH = {"grid.accuracy": "draft", "time.stop_when_steady": False}


@pytest.mark.long
def test_a_circuits_figures_use_the_diodes_voltage():
    brief = {"time.duration": 1500, "bias.rise_time": 200}
    result = wigner_cli.run(load_config(CONFIGS / "oscillator.toml", ROUGH | brief))
    voltage = result["diode_voltage"]
    assert abs(voltage[-1] - result["bias"][-1]) > 0.02
    assert f"{voltage[-1]:.3g} V" in plot(result, kind="bands").axes[0].get_title()
    assert plot(result, kind="iv").axes[0].lines[0].get_xdata() == pytest.approx(voltage)


@pytest.mark.long
def test_a_driven_run_shows_its_voltage_and_no_turn_on_spike():
    drive = {"waveform": "sine", "voltage": 0.1, "amplitude": 0.002, "frequency": 2000}
    raw = devices.textbook() | {"bias": drive}
    result = wigner_cli.run(load_config(raw, ROUGH | {"time.duration": 2500}))
    figure = plot(result)
    assert "Voltage (V)" in [axes.get_ylabel() for axes in figure.axes]
    labels = {text for a in figure.axes for text in (a.get_xlabel(), a.get_ylabel())}
    assert len({label for label in labels if label.startswith("Time")}) == 1
    current = figure.axes[0]
    assert np.ptp(current.get_ylim()) < np.ptp(current.lines[0].get_ydata()) / 2


def test_axes_can_be_logarithmic_and_limited():
    result = wigner_cli.iv(RTD, at=[0.05, 0.1], spectra=True)
    axes = plot(result, kind="iv", logy=True, xlim=(0.04, 0.2)).axes[0]
    assert (axes.get_yscale(), axes.get_xlim()) == ("log", (0.04, 0.2))
    for kind in ("bands", "spectrum"):
        assert sum("mu" in text.get_text() for text in plot(result, kind=kind).axes[0].texts) == 2
