"""Configs as people write and save them."""

import json
from pathlib import Path

import pydantic
import pytest

from tests.helpers import BRIEF, RTD, call, refusal, summary, table, write
from wigner_cli import InputError, load_config
from wigner_cli.config.models import resolved

TEXT = RTD.read_text("utf-8")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("newline", ["\r\n", "\r"])
def test_encodings_and_line_ends(encoding, newline):
    path = Path("mon dépôt") / "ma diode é.toml"
    path.parent.mkdir()
    text = TEXT.replace("thickness = 3\n", 'thickness = "30 Å"\n').replace("\n", newline)
    path.write_bytes(text.encode(encoding))
    assert resolved(load_config(path)) == resolved(load_config(RTD))


@pytest.mark.parametrize(
    ("key", "text"),
    [
        ("device.layers.well.thickness", "40 \u212b"),
        ("device.layers.3.thickness", "0.004 µm"),
        ("device.layers.left_barrier.band_offset", "300meV"),
        ("device.layers.emitter.doping", "5e23 m^-3"),
        ("device.layers.-1.doping", "5e17 cm⁻³"),
        ("device.layers[0].doping", "5e17/cm3"),
        ("device.temperature", "26.85 °C"),
        ("device.effective_mass", "0.023 m0"),
        ("time.duration", "2e-11 s"),
        ("bias.voltage", "400 mV"),
        ("bias.waveform", "STEP"),
    ],
)
def test_units_and_letter_case(key, text):
    assert resolved(load_config(RTD, {key: text})) == resolved(load_config(RTD))


@pytest.mark.parametrize(
    ("setting", "words"),
    [
        (
            "device.layers.well.thickness=3e-9",
            "device.layers.well.thickness: 3e-09 nm is out of range",
        ),
        ("device.layers.2.band_offset=300", '"300 meV"'),
        ("time.duration=1e-12", '"2 ps"'),
        ("device.layers.0.doping=5e23", "m^-3"),
        ("device.layers.well.thickness=3 eV", "wrong dimension"),
        ("device.layers.well.thickness=3 zork", "not a known unit"),
        ("device.layers.well.thickness=3 nm**9**9**9", "not a known unit"),
        ("device.layers.well.thickness=3,5 nm", "decimal point"),
        ("bias.voltage=nan", "not a finite number"),
        ("bias.voltage=-inf", "not a finite number"),
        ("bias.voltage=true", "not a number"),
        ("bias.voltge=1", "Did you mean 'voltage'?"),
        ("bias.duration=1", "in [time]"),
        ("bias.waveform=sinus", "Did you mean 'sine'?"),
        ("bias.frequency=100", "has no effect"),
        ("device.layers.wel.thickness=4", "Did you mean 'well'?"),
        ("device.layers.emitter.doping=0", "emitter.doping: this layer is a contact"),
        ("device.material=Al0.3Ga0.8As", "add up to 1.1"),
        ("device.material=GaAss", "Did you mean 'GaAs'?"),
        ("sweep.step=0", "sweep.step"),
        ("circuit.resistance=5", "device.area"),
        ("electrostatics={model = 'fixed', drop = [50, 30]}", "electrostatics.drop"),
        ("device.layers.well.repeat=2000", "limit of 2,000"),
        ("grid={nx = 100000, nk = 8000}", "beyond the limit"),
        ("time={duration = '900 ns', step = 0.001}", "beyond the limit"),
        ("output.snapshot_interval=0 --set=time.duration=1e6", "GB"),
        ("bias.voltage=" + "[" * 30 + "]" * 30, "nested"),
    ],
)
def test_a_mistake_is_named_with_its_file_and_cure(setting, words):
    message = refusal("run", RTD, *f"--set={setting}".replace(" --set", "\n--set").split("\n"))
    assert "rtd.toml" in message
    assert words in message
    assert list(Path().iterdir()) == []


def test_all_of_a_files_mistakes_come_at_once():
    text = TEXT.replace("temperature =", "temprature =").replace("doping = 5e17", "doping = 0", 1)
    message = refusal("check", write(text.replace("voltage = 0.4", "voltage = 400")))
    assert "has 3 problems" in message
    for key in ("device.temprature", "device.layers.emitter.doping", "bias.voltage"):
        assert key in message


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "device: is missing"),
        ("[device]\nx = 3 nm", "in quotes"),
        ("[device]\nx = 0,5", "decimal point"),
        ("[device]\nx = “a”", "curly"),
        ("[device.layers]\nthickness = 3", "double brackets"),
        ("x = " + "[" * 5000 + "]" * 5000, "nested"),
        ("#" * 1_000_001, "limit of 1 MB"),
    ],
    ids=range(7),
)
def test_broken_files(text, words):
    assert words in refusal("check", write(text))


def test_configs_are_frozen():
    with pytest.raises(pydantic.ValidationError):
        load_config(RTD).bias.voltage = 1


def test_names_stay_plain_text():
    named = write(TEXT.replace('"well"', '"[bold]$x$[/]"'))
    assert "[bold]$x$[/]" in call("check", named).stdout
    assert "\x1b" not in refusal("check", write(TEXT.replace('"well"', r'"\u001b[2J"')))


ROWS = [(0, 0), (10.5, 0.25), (1500, -0.125)]


def bias_points(text, encoding="utf-8"):
    Path("tables").mkdir(exist_ok=True)
    Path("tables/my bias.csv").write_bytes(text.encode(encoding))
    config = TEXT.replace("voltage = 0.4", "waveform = 'table'\nfile = 'my bias.csv'")
    return list(load_config(write(config, "tables/device.toml")).bias.points)


@pytest.mark.parametrize(
    "text",
    [
        "0,0\n10.5,0.25\n1500,-0.125",
        "Pulse no. 3;;\r\n;;\r\nZeit;Spannung;\r\n0;0;\r\n10,5;0,25;\r\n;;\r\n1500;−0,125;\r\n",
        'time_fs,bias_V\n"0","0"\n"10,5","0,25"\n"1500","-0,125"\n\n',
        "# time (ps)  voltage (mV)\n0  0\n 0.0105  250\n1.5  -125\n",
        "Voltage [mV]\tTime [ps]\n0\t0\n250\t0,0105\n-125\t1,5\n",
        "time,voltage\nps,mV\n0,0\n0.0105,250\n1.5,-125\n",
        "sep=;\nrow;time;bias\n1;0;0\n2;1,05E+01;0,25\n3;1500;-0,125\n",
        "Exported,2026\ntime,bias\n0, 0\n#5, 1\n10.5, 0.25\n1500, -0.125\n",
        "0 0\n10,5 0,25\n1500 -0,125\n",
        "0 fs,0 V\n10.5 fs,250 mV\n1.5 ps,-0.125 V\n",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_tables_as_spreadsheets_save_them(text, encoding):
    assert bias_points(text, encoding) == ROWS


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("0;0\n1,500;1\n", "thousands separator"),
        ("0;0,5\n1.500;1\n", "mixes commas and points"),
        ("time,bias\n0,0\n10,5,0,25\n", "decimal commas"),
        ("0,0\n10,\n20,1\n", "line 2: a value is missing"),
        ("time,bias\nNaN,0\n10,1\n20,1\n", "line 2"),
        ("time,bias\n,0\n10,1\n20,1\n", "line 2"),
        ("about 0,0\n10,1\n20,1\n", "line 1"),
        ("0,0\n#N/A,1\n20,1\n", "line 2"),
        ("0 fs,0 V\n10 fs,1 A\n", "not a plain number"),
        ("0,0\n10,1\nTotal,1\n", "line 3"),
        ("0,0\n20,1\n10,1\n", "Sort the rows"),
        ("0,0\n1e-12,1\n", "out of range"),
        ("time (eV),bias\n0,0\n1,1\n", "wrong dimension"),
        ("time,bias\n", "two rows"),
    ],
)
def test_doubtful_tables_are_refused(text, words):
    with pytest.raises(InputError, match=words):
        bias_points(text)


def test_a_tables_data_is_stored_in_the_result():
    import h5py

    bias_points("0,0\n10.5,0.25\n1500,-0.125")
    call("run", "tables/device.toml", *BRIEF)
    with h5py.File("device.h5") as file:
        assert json.loads(file.attrs["config"])["bias"]["points"] == [list(row) for row in ROWS]
    row = table("device.h5", "trace")[7]
    assert float(row["bias_V"]) == pytest.approx(float(row["time_fs"]) / 42)
    assert summary("device.h5")["status"] == "completed"
