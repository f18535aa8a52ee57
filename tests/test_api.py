"""Each public function gives what its command gives, as objects that suit a notebook."""

import json
from collections.abc import Mapping
from pathlib import Path

import nbclient
import nbformat
import numpy as np
import pytest
from matplotlib.figure import Figure

import wigner_cli
from benchmarks import devices
from benchmarks.bench import synthetic
from benchmarks.kills import largest_difference
from tests.helpers import DATA, ROOT, call, case, saved, table, write
from wigner_cli import InputError, load_config

SMALL = DATA / "format1" / "device.toml"


@pytest.mark.parametrize(
    ("name", "flags", "keywords"),
    [
        ("run", [], {}),
        (
            "iv",
            ["--from=0.05", "--to=0.1", "--step=0.05"],
            {"from_": 0.05, "to": "100 mV", "step": 0.05},
        ),
        (
            "sweep",
            ["--at=0.02,0.04", "--both-ways"],
            {"at": np.array([0.02, 0.04]), "both_ways": True},
        ),
        (
            "ac",
            ["--points=3", "--vary=bias.voltage=0.01"],
            {"points": 3, "vary": {"bias.voltage": [0.01]}},
        ),
    ],
)
def test_the_studies_that_write(name, flags, keywords):
    call(name, SMALL, *flags, "-o", "command.h5")
    getattr(wigner_cli, name)(SMALL, "function.h5", **keywords).close()
    assert largest_difference(Path("command.h5"), Path("function.h5")) < 1e-9


@pytest.mark.parametrize("name", ["check", "verify"])
def test_the_studies_that_report(name):
    assert json.loads(json.dumps(getattr(wigner_cli, name)(SMALL))) == json.loads(
        call(name, SMALL, "--json").stdout
    )


def test_fit_plot_and_export():
    config = saved(devices.textbook() | {"grid": {"accuracy": "draft"}})
    data = write("\n".join(synthetic(0, 0.03).splitlines()[:8]), "mesa.csv")
    report = wigner_cli.fit(config, data, ["device.area"])
    assert report == json.loads(call("fit", config, data, "--free=device.area", "--json").stdout)
    with wigner_cli.iv(report["config"], "iv.h5", to=0.2, step=0.02) as result:
        assert isinstance(wigner_cli.plot(result, "function.png", logy=True), Figure)
        exported = wigner_cli.export(result, "rtd.cir")
    call("plot", "iv.h5", "--logy", "-o", "command.png")
    assert Path("function.png").read_bytes() == Path("command.png").read_bytes()
    assert exported == json.loads(call("export", "iv.h5", "-o", "rtd.cir", "--json").stdout)


def test_a_result_is_a_mapping_whose_config_runs():
    with wigner_cli.iv(case("inas_double"), at=[0.1, 0.2]) as result:
        assert isinstance(result, Mapping)
        assert set(result) == set(result.units) >= {"bias", "current", "status"}
        assert (result.get("wigner"), result in {result}) == (None, True)
        assert wigner_cli.iv(result.config)["current"].tolist() == result["current"].tolist()
        assert "2 steady" in repr(result)
    with pytest.raises(InputError, match="is closed"):
        result["current"]
    assert "closed" in repr(result)
    with pytest.raises(InputError, match="no option of iv"):
        wigner_cli.iv(case("inas_double"), too=1)


def test_labelled_arrays_and_tables():
    vary = {"device.temperature": [77, 300]}
    with wigner_cli.iv(case("inas_double"), "iv.h5", at=[0.1, 0.2], vary=vary, jobs=1) as result:
        data, rows = result.to_xarray(), result.to_pandas("iv")
    chosen = data.sel({"device.temperature": 300, "bias": 0.2})
    assert (float(chosen.current), chosen.status.item()) == (
        pytest.approx(6.2753e5, rel=3e-3),
        "steady",
    )
    assert (data.density.dims, data.bias.units) == (("device.temperature", "bias", "x"), "V")
    assert list(rows) == list(table("iv.h5", "iv")[0])
    for path in (DATA / "format1").glob("*.h5"):
        with wigner_cli.open_result(path) as stored:
            assert set(stored) - {"point", "curve"} <= set(stored.to_xarray().variables)
            assert len(stored.to_pandas()) > 0


def test_a_mapping_is_left_as_it_was():
    raw = devices.textbook()
    assert (
        load_config(raw, {"device.layers.well.thickness": np.float32(4)}).device.layers[3].thickness
        == 4
    )
    assert raw == devices.textbook()


@pytest.mark.long
def test_the_example_notebook_runs():
    notebook = nbformat.read(ROOT / "examples" / "diode.ipynb", as_version=4)
    nbclient.execute(notebook, timeout=600)
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert sum("image/png" in output.get("data", {}) for output in outputs) == 2
    assert any("steady" in output.get("data", {}).get("text/html", "") for output in outputs)


@pytest.mark.long
@pytest.mark.parametrize(
    ("flags", "count"),
    [
        ({"to": 0.15, "vary": {"device.temperature": [200, 300]}}, 2),
        (
            {
                "to": 0.15,
                "vary": {"device.temperature": [200, 300], "device.area": [1, 2]},
                "together": True,
            },
            2,
        ),
        ({"to": 0.4, "both_ways": True}, 2),
        ({"at": [0.15, 0.05, 0.1]}, 1),
    ],
    ids=["own biases", "together", "bistable", "unsorted"],
)
def test_the_nearest_bias_can_be_picked_from_any_curves(flags, count):
    config = wigner_cli.load_config(devices.textbook(), {"grid.accuracy": "draft"})
    with wigner_cli.iv(config, jobs=1, **flags) as result:
        picked = result.to_xarray().current.sel(bias=0.1, method="nearest")
        known = set(zip(result["bias"], result["current"], strict=True))
    assert picked.size == count
    assert np.ravel(picked.bias) == pytest.approx(0.1, abs=0.015)
    assert set(zip(*map(np.ravel, np.broadcast_arrays(picked.bias, picked)), strict=True)) <= known
