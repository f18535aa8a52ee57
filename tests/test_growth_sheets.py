"""Strain, alloys, nitrides, a grower's words, and tables of layers."""

from pathlib import Path

import numpy as np
import pytest
from scipy import constants as si

import wigner_cli
from benchmarks import devices
from benchmarks.devices import ALGAAS, gaas, layer
from tests.helpers import call, checked, refusal, saved, write
from wigner_cli import InputError, load_config
from wigner_cli.config.layers import resolve_layers
from wigner_cli.physics import materials


def resolved(layers, **device):
    raw = {"device": device | {"layers": [layer(30, 1e18), *layers, layer(30, 1e18)]}}
    return resolve_layers(load_config(raw), [])[1:-1]


@pytest.mark.parametrize(
    ("name", "edge", "monolayer"),
    [
        ("AlAs", 1.294, 0.274),
        ("InAlAs", 0.522, 0.293),
        ("In0.8Ga0.2As", -0.119, 0.305),
        ("InAs", -0.233, 0.313),
    ],
)
def test_strain_on_inp(name, edge, monolayer):
    (found,) = resolved([layer("1 ML", material=name)], material="InGaAs", substrate="InP")
    assert found.samples[0].band_offset == pytest.approx(edge, abs=0.002)
    assert found.thickness == pytest.approx(monolayer, rel=0.003)


def test_without_a_substrate_nothing_is_strained():
    (found,) = resolved([layer("5 ML", material="AlAs")], material="In0.53Ga0.47As")
    assert (found.samples[0].band_offset, found.thickness) == pytest.approx(
        (1.53, 1.415), abs=0.003
    )


@pytest.mark.parametrize(
    ("name", "gap"),
    [
        ("In0.49Ga0.51P", 1.91),
        ("GaAs0.51Sb0.49", 0.72),
        ("In0.53Al0.1Ga0.37As", 0.89),
        ("GaP", 2.78),
        ("Al0.3Ga0.7N", 4.1),
        ("Al0.2Ga0.8Sb", 1.01),
    ],
)
def test_gaps_at_room_temperature(name, gap):
    found = materials.material(materials.composition(name), 300)
    assert found.gap == pytest.approx(gap, abs=0.03)
    assert found.nonparabolicity * found.gap == pytest.approx(0.95, abs=0.06)


def test_every_number_of_the_table_has_a_source():
    sourced = {key for source in materials._TABLE["sources"].values() for key in source["keys"]}
    tables = [*materials.BINARIES.values(), *materials._TABLE["bowings"].values()]
    assert {key for table in tables for key in table} <= sourced


def test_a_growers_words():
    layers = [
        layer("50 A", "2x10^18"),
        layer(1, "uid"),
        layer(1, "Si: 2E19"),
        layer(1, "2×10¹⁸ cm⁻³"),
        layer(1, "NID", acceptors="Be 1e15"),
    ]
    found = resolved(layers, material="GaAs")
    assert [each.samples[0].doping for each in found] == [2e18, 0, 2e19, 2e18, 0]
    assert (found[0].thickness, found[-1].samples[0].acceptors) == (5, 1e15)


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"material": "InGaAs"}, "In0.53Ga0.47As"),
        ({"material": "AlGaAs"}, "needs its fractions"),
        ({"material": "GaN"}, "crystal structure"),
        ({"Na": 1e15}, "Did you mean 'acceptors'"),
        ({"doping": -1e18}, "`acceptors`"),
        ({"doping": "Be: 1e18"}, "`acceptors`"),
        ({"doping": "2e12 cm^-2"}, "`sheet_doping`"),
    ],
)
def test_words_that_are_answered_with_what_to_type(given, words):
    with pytest.raises(InputError, match=words):
        resolved([layer(5) | given], material="GaAs")


def test_choices_and_doubts_are_said():
    raw = gaas([layer(30, 1e18), layer(30, material="InAs"), layer(30, 1e18)])
    raw["device"] |= {"material": "InGaAs", "substrate": "InP", "bands": "kane"}
    said = checked(raw)["said"]
    assert "InGaAs is taken as In0.53Ga0.47As" in said
    assert "critical thickness" in said


@pytest.mark.parametrize(("acceptors", "holes"), [(1e18, False), (1.6e19, True)])
def test_acceptors_and_sheets_are_fixed_charge(acceptors, holes):
    middle = [layer(15), layer(5, acceptors=acceptors), layer(15), layer(0.05, sheet_doping=2e12)]
    with wigner_cli.iv(gaas([layer(60, 1e18), *middle, layer(60, 1e18)]), at=[0]) as result:
        electrons = np.trapezoid(
            result["density"][0, [0, *range(len(result["x"])), -1]], [0, *result["x"], 155.05]
        )
        assert ("holes would gather" in " ".join(result.summary["warnings"])) == holes
    assert electrons * 1e-7 == pytest.approx(12e12 + 2e12 - acceptors * 5e-7, abs=6e10)


@pytest.mark.long
def test_a_nitride_diode_is_lopsided_has_a_peak_and_flattens_at_its_threshold():
    threshold = 2 * 2e-9 * 0.11 / (8.6 * si.epsilon_0)
    with wigner_cli.iv(devices.nitride(), at=[-0.95 * threshold, -1.05 * threshold]) as result:
        spacers = [np.abs(result["x"] - middle) < 1.5 for middle in (106, 120)]
        fields = [
            np.mean([np.polyfit(result["x"][s], edge[s], 1)[0] for s in spacers])
            for edge in result["potential"]
        ]
        assert fields[0] * fields[1] < 0
        backward = result["current"][0]
    with wigner_cli.iv(devices.nitride(), to=8) as result:
        assert result.summary["curves"][0]["peak"] is not None
        assert -backward > 10 * np.interp(0.95 * threshold, result["bias"], result["current"])
    flipped = devices.nitride()
    flipped["device"] |= {"polarity": "N", "layers": flipped["device"]["layers"][::-1]}
    assert wigner_cli.iv(flipped, at=[0.95 * threshold])["current"][0] == pytest.approx(
        -backward, rel=0.01
    )


def test_transmission_needs_no_doping():
    barrier = layer(10, band_offset=0.1)
    config = saved(
        {"device": {"effective_mass": 0.067, "layers": [layer(10), barrier] * 2 + [layer(10)]}}
    )
    assert "24.95 meV" in call("check", config, "-o", "te.csv").stdout
    energy, transmission = np.loadtxt("te.csv", delimiter=",", skiprows=1).T
    assert transmission[np.abs(energy - 0.02495) < 1e-4].max() == pytest.approx(1, abs=0.02)
    call("check", config, "-o", "te.png")
    assert "permittivity" in refusal("iv", config)


def test_a_well_lists_its_bound_levels():
    side = layer(20, 5e17, material=ALGAAS)
    levels = np.array(checked(gaas([side, layer(10), side]))["bound_levels_eV"])
    k, decay = np.sqrt(levels * 0.067 / 0.0380998), np.sqrt((0.259 - levels) * 0.0919 / 0.0380998)
    assert 10 * k - 2 * np.arctan(decay / 0.0919 / (k / 0.067)) == pytest.approx(
        [0, np.pi, 2 * np.pi], abs=0.02
    )


@pytest.mark.long
def test_a_cap_hides_no_resonance_and_the_bias_moves_it():
    side = [layer(30, 2e18), layer(3), layer(2.8, material=ALGAAS)]
    cap = [
        layer(20, 2e18, grade_to={"material": "In0.5Ga0.5As"}),
        layer(15, 2e18, material="In0.5Ga0.5As"),
    ]
    raw = gaas([*side, layer(4.5), *side[::-1], *cap], grid={"accuracy": "draft"})
    report = checked(raw | {"sweep": {"to": 0.3, "step": 0.1}})
    (level,) = report["resonances"]
    assert (level["energy_eV"], level["width_eV"]) == pytest.approx((0.086, 0.0056), rel=0.01)
    assert report["chemical_potential_eV"]["left"] == pytest.approx(0.07906, abs=1e-5)
    assert {"sweep_time_s", "iv_time_s"} < set(report["estimates"])
    biased = wigner_cli.check(raw | {"bias": {"voltage": 0.1}}, "bands.png")["at_bias"]
    assert report["at_bias"]["levels"][0]["energy_eV"] - biased["levels"][0][
        "energy_eV"
    ] == pytest.approx(0.05, abs=0.02)


LAYERS = [
    ("GaAs", 30, 2e18, None),
    ("AlAs", 1.5, None, None),
    ("Al0.3Ga0.7As", 5, None, 1e17),
    ("GaAs", 200, 1e18, None),
]
ROWS = "GaAs,30,2e18\nAlAs,1.5,uid\nAl0.3Ga0.7As,5,Be 1e17\nGaAs,200,1x10^18\n"
HEAD = "Material,Thickness (nm),Doping (cm-3)\n"


@pytest.mark.parametrize(
    "text",
    [
        HEAD + ROWS,
        ROWS,
        "Run 7;;;;\nNo;Layer;Material;d [Å];N (cm⁻³)\n1;cap;n+"
        " GaAs;300;2×10¹⁸\n"
        "2;b;i-AlAs;15;-\n3;w;p-Al0.3Ga0.7As;50;1,0E+17\n"
        "4;e;GaAs:Si;2000;1E18\nTotal;;;2365;\n",
        "alloy\tx\tthickness\tdopant\tconcentration\n\t\tµm\t\t1e18"
        " cm-3\nGaAs\t\t0.03\tSi\t2\nAlAs\t\t0.0015\t\t\n"
        "AlxGa1-xAs\t30%\t0.005\tC\t0.1\nGaAs\t\t0.2\tSi\t1\n",
        "GaAs    30 nm    Si: 2E18\nAlAs    15 Å    undoped\nAl0.3Ga0.7As    5 nm    p 1e17\nGaAs"
        "    200 nm    1e18\n",
        "GaAs 30 nm 2e18\nAlAs 1.5 nm 0\np-Al0.3Ga0.7As 5 nm 1e17\nGaAs 200 nm 1e18\n",
    ],
)
def test_a_table_of_layers_in_any_dress(text):
    Path("sheet.csv").write_text(text, "utf-16")
    assert "--order" in refusal("init", "sheet.csv")
    for order, step in (("bottom-up", 1), ("top-down", -1)):
        call("init", "sheet.csv", "--order", order, "--force")
        found = [
            (e.material, e.thickness, e.doping, e.acceptors)
            for e in load_config("sheet.toml").device.layers
        ]
        assert found == LAYERS[::step]


def test_a_substrates_row_gives_the_order_and_the_strain():
    said = call(
        "init", write(HEAD + ROWS + "GaAs,500,uid\nSI GaAs substrate,,\n", "sheet.txt")
    ).stderr
    assert "top-down" in said
    assert "commented out" in said
    device = load_config("sheet.toml").device
    assert (device.substrate, [each.thickness for each in device.layers]) == (
        "GaAs",
        [200, 5, 1.5, 30],
    )
    assert "makes it top-down" in refusal("init", "sheet.txt", "--order=bottom-up", "--force")


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (HEAD + "GaAs,n/a,2e18\n" + ROWS, "line 2"),
        ("Gas,20,2e18\n" + ROWS, "line 1"),
        (HEAD + "GaAs,20,5,2e18\n" + ROWS, "decimal commas"),
        (HEAD + 'GaAs,"2,000",2e18\nGaAs,30,1e18', "thousands"),
        (HEAD + ROWS + "repeat 3x,,\n", "repeats"),
        (HEAD + "InGaAs,20,2e18\n" + ROWS, "--substrate"),
        ("Material,Thickness\nGaAs,30\nAlAs,2\n", "no layer has donors"),
    ],
)
def test_a_doubtful_table_is_refused(text, words):
    assert words in refusal("init", write(text, "sheet.csv"), "--order=top-down")
    assert not Path("sheet.toml").exists()
