"""No command replaces a file that it did not write, and none works before it knows where to."""

from pathlib import Path

import matplotlib.figure
import pytest

import wigner_cli
from benchmarks import devices
from benchmarks.bench import synthetic
from tests.helpers import call, refusal, saved, write
from wigner_cli import InputError

THEIRS = "Material,Thickness\nGaAs,30\n"
FIT = ("fit", "device.toml", "mesa.csv", "--free=device.area")
DESIGN = ("design", "device.toml", "--free=device.area=1:5", "--jobs=1")
DESIGN += ("--require=zero_bias_resistance_ohm<=1e6",)


@pytest.fixture(autouse=True)
def inputs(scratch_folder):
    raw = devices.textbook() | {"grid": {"accuracy": "draft"}}
    raw["device"]["area"] = 4
    call("iv", saved(raw), "--to=0.1", "--step=0.02")


@pytest.mark.parametrize(
    ("command", "name"),
    [
        (("check", "device.toml", "-o"), "gaas.csv"),
        pytest.param(("check", "device.toml", "-o"), "bands.svg", marks=pytest.mark.long),
        (("export", "device.h5", "-o"), "tank.cir"),
        (("plot", "device.h5", "-o"), "figure.pdf"),
        pytest.param(
            ("plot", "device.h5", "--kind=animation", "-o"), "movie.gif", marks=pytest.mark.long
        ),
        ((*FIT, "-o"), "fitted.toml"),
        pytest.param((*FIT, "--plot"), "fit.png", marks=pytest.mark.long),
        ((*DESIGN, "-o"), "designed.toml"),
    ],
)
def test_only_its_own_file_is_replaced(command, name):
    if "fit" in command:
        write("\n".join(synthetic(0, 0.04).splitlines()[:8]), "mesa.csv")
    path = write(THEIRS, name)
    assert "--force" in refusal(*command, name)
    assert path.read_text() == THEIRS
    call(*command, name, "--force")
    call(*command, name)
    if path.suffix in (".toml", ".cir"):
        write(path.read_text("utf-8") + "\n", name)
        assert "not as wigner wrote it" in refusal(*command, name)


def test_a_figure_of_ones_own_making_is_kept():
    matplotlib.figure.Figure().savefig("device.png")
    assert "--force" in refusal("plot", "device.h5")
    with pytest.raises(InputError, match="force"):
        wigner_cli.plot("device.h5", "device.png")
    wigner_cli.plot("device.h5", "device.png", force=True)


def test_a_resume_does_not_take_anothers_touchstone_file():
    write(THEIRS, "ac.s1p")
    assert "--force" in refusal("ac", "device.toml", "-o", "ac.h5", "--resume")


@pytest.mark.parametrize(
    "command",
    [
        (*FIT, "--plot=fit.jpg"),
        (*FIT, "-o", "nowhere/fitted.toml"),
        (*FIT, "-o", "both.png", "--plot=both.png"),
        (*DESIGN, "-o", "."),
        ("check", "device.toml", "-o", "bands.txt"),
        ("export", "device.h5", "-o", "nowhere/rtd.cir"),
    ],
)
def test_a_bad_name_is_refused_before_the_work(command, monkeypatch):
    monkeypatch.setattr("wigner_cli.steady.curves.Curve.__init__", None)
    write("V (V),I (mA)\n" + "".join(f"0.0{i},{i}\n" for i in range(1, 9)), "mesa.csv")
    before = set(Path().iterdir())
    assert Path(command[-1].rpartition("=")[2]).name in refusal(*command)
    assert set(Path().iterdir()) == before
