"""The exported subcircuit, in real ngspice."""

import re
import shutil
import subprocess

import numpy as np
import pytest

import wigner_cli
from benchmarks import devices
from benchmarks.pages import blocks
from tests.helpers import CONFIGS, ROOT, refusal, write

TUTORIAL = ROOT / "docs" / "tutorial.md"
FITTED = {"device.layers.second_barrier.thickness": 2.1003, "device.contact_resistance": 5.83}
needs_ngspice = pytest.mark.skipif(not shutil.which("ngspice"), reason="ngspice is not installed")


def ngspice(netlist):
    return subprocess.check_output(["ngspice", "-b", write(netlist, "test.cir")], text=True)


def swept(analysis, columns):
    printed = ngspice(
        f"test\n.include rtd.cir\nV1 a 0 dc 0.42 ac 1\nX1 a 0 rtd\n.{analysis}\n"
        f".print {analysis.split()[0]} {columns}\n.end\n"
    )
    return np.array([row.split()[1:] for row in re.findall(r"(?m)^\d+\t.*", printed)], float).T


@needs_ngspice
def test_the_tutorials_diode_in_ngspice():
    config = wigner_cli.load_config(CONFIGS / "ingaas_inalas.toml", FITTED)
    curve = wigner_cli.iv(config)
    settings = {"bias.voltage": 0.42, "grid.accuracy": "draft"}
    small = wigner_cli.ac(wigner_cli.load_config(curve.config, settings), fmax=500)
    wigner_cli.export(curve, "rtd.cir", admittance=small)

    bias, current = swept(f"dc V1 0 {curve['bias'][-1] + 0.001} 0.001", "i(V1)")
    ours = curve["current"] * 1e-8
    assert np.interp(curve["bias"], bias, -current) == pytest.approx(ours, abs=0.02 * ours.max())

    _, susceptance = swept("ac lin 3 100e9 500e9", "imag(i(V1))")
    assert -susceptance[-1] == pytest.approx(small["susceptance"][-1] * 1e-8, rel=0.1)

    # The manual's test holds these two figures to a march of the tank.
    text = TUTORIAL.read_text("utf-8")
    marched = re.search(r"oscillates at (\S+) GHz.* ±(\S+) V", text).groups()
    printed = ngspice(next(code for _, mark, code in blocks(TUTORIAL) if mark == "tank.cir"))
    for name, value, slack in zip(("gigahertz", "amplitude"), marched, (0.1, 0.2), strict=True):
        found = float(re.search(rf"{name} *= *(\S+)", printed)[1])
        assert found == pytest.approx(float(value), rel=slack)


@needs_ngspice
def test_both_polarities_scale_with_the_area():
    curve = wigner_cli.iv(devices.textbook(), from_=-0.25, to=0.25)
    report = wigner_cli.export(curve, "rtd.cir", area=7)
    bias, current = swept("dc V1 -0.25 0.25 0.001", "i(V1)")
    ours = curve["current"] * 7e-8
    misfit = np.abs(np.interp(curve["bias"], bias, -current) - ours).max() / np.abs(ours).max()
    assert misfit < 0.02
    assert misfit == pytest.approx(report["misfit"], abs=2e-3)


def test_an_export_needs_an_area():
    wigner_cli.iv(devices.textbook(), "curve.h5", to=0.2, step=0.02).close()
    assert "area" in refusal("export", "curve.h5")
