"""Growth sheets in time: equivalent layers, windows, warm starts and their verification."""

import numpy as np
import pytest

import wigner_cli
from benchmarks import devices
from benchmarks.common import REFERENCE, SPLIT
from tests.helpers import CONFIGS, case, checked, warnings_of
from wigner_cli import load_config

ROUGH = {"grid.accuracy": "draft"}
SHEET = CONFIGS / "ingaas_inalas.toml"


@pytest.mark.long
def test_equivalent_layers_give_the_true_peak_and_say_where_they_fail():
    config = load_config(REFERENCE / "kane" / "ingaas_inalas.toml", ROUGH | SPLIT)
    with wigner_cli.sweep(config, at=[0.16, 0.18, 0.2, 0.6]) as result:
        assert result["current"][:3].max() == pytest.approx(6.99e4, rel=0.1)
        assert "equivalent parabolic layers" in warnings_of(result)
    equivalent = checked(config)["equivalent"]
    assert any(low <= 0.18 <= high for low, high in equivalent["holds_V"])
    assert equivalent["layers"][1]["effective_mass"] < 0.073


@pytest.mark.parametrize(
    ("scheme", "slack"), [("modal", 0.1), pytest.param("split", 0.2, marks=pytest.mark.long)]
)
def test_a_sheet_marches_to_the_steady_solvers_state_along_its_whole_length(scheme, slack):
    settings = ROUGH | {"solver.scheme": scheme}
    config = load_config(SHEET, settings)
    with wigner_cli.run(config) as marched, wigner_cli.iv(config, at=[0.3]) as solved:
        assert marched.summary["grid"]["window"][0] > 150
        assert marched.summary["warnings"] == []
        assert marched["current"][-1] == pytest.approx(solved["current"][0], rel=0.05)
        x = marched["x"]
        away = np.abs(x - 233) > 10
        potential, density = (
            np.interp(x, solved["x"], solved[name][0])[away] for name in ("potential", "density")
        )
        assert marched["potential"][-1][away] == pytest.approx(potential, abs=0.015)
        # Depleted layers count against a twentieth of the leads' doping.
        assert marched["density"][-1][away] == pytest.approx(density, rel=slack, abs=5e16)
        k = marched["k"]
        assert marched["wigner"][-1].sum(axis=1) * (k[1] - k[0]) / (2 * np.pi) == pytest.approx(
            marched["density"][-1]
        )
    longer = checked(load_config(SHEET, settings | {"device.layers.buffer.thickness": 2000}))
    assert longer["grid"]["nx"] == marched.summary["grid"]["nx"]
    assert longer["window"]["resistance_ohm_um2"] > 2


def test_the_window_changes_neither_current_nor_admittance():
    found = []
    for window in (True, False):
        settings = {"bias.voltage": 0.15, "grid.window": window}
        with wigner_cli.ac(
            load_config(devices.small_sheet(), settings), fmax=2000, points=8
        ) as result:
            found.append(
                [
                    result.summary["current_A_cm2"],
                    *(result["conductance"] + 1j * result["susceptance"]),
                ]
            )
            assert (result.summary["grid"]["window"] == [0, 191]) != window
    assert found[0] == pytest.approx(found[1], rel=0.02)


@pytest.mark.long
@pytest.mark.parametrize(
    ("raw", "bias", "quicker"),
    [(devices.textbook(), 0.15, True), (CONFIGS / "jensen_buot.toml", 0.265, False)],
)
def test_the_result_does_not_depend_on_the_start(raw, bias, quicker):
    warm, cold = (
        wigner_cli.sweep(load_config(raw, ROUGH | {"time.warm_start": w}), at=[bias])
        for w in (True, False)
    )
    assert warm["current"] == pytest.approx(cold["current"], rel=3e-3)
    assert (warm["settling_time"][0] < cold["settling_time"][0]) == quicker


def test_the_contact_resistance_is_in_series_in_every_study():
    plain = load_config(devices.textbook(), ROUGH | {"bias.voltage": 0.1})
    with wigner_cli.ac(plain, points=4) as result:
        current, inner = (
            result.summary["current_A_cm2"],
            result["conductance"] + 1j * result["susceptance"],
        )
    settings = {"device.contact_resistance": "2e-7 ohm cm^2", "bias.voltage": 0.1 + 2e-7 * current}
    config = load_config(devices.textbook(), ROUGH | settings | {"time.stop_when_steady": True})
    assert wigner_cli.run(config)["current"][-1] == pytest.approx(current, rel=5e-3)
    with wigner_cli.ac(config, points=4) as result:
        assert result["conductance"] + 1j * result["susceptance"] == pytest.approx(
            1 / (1 / inner + 2e-7), rel=0.02
        )


def test_verify_bounds_the_error_of_an_admittance():
    config = load_config(case("inas_double"), ROUGH | {"bias.voltage": 0.1})
    report = wigner_cli.verify(config, ac=True)
    exact = [
        wigner_cli.scattering_states(
            load_config(case("inas_double"), {"bias.voltage": v})
        ).current()
        for v in (0.099, 0.101)
    ]
    found = report["quantities"]["conductance_S_cm2"]
    assert (
        abs(found["value"] * 0.002 / (exact[1] - exact[0]) - 1)
        <= 2 * found["estimated_relative_error"]
        < 0.2
    )
    assert report["compared"] == "admittance"


@pytest.mark.long
def test_verify_gives_an_oscillations_frequency_and_amplitude():
    circuit = {"resistance": 0.3, "inductance": 1.5e-12, "load": 300}
    settings = {
        "circuit": circuit,
        "bias": {"voltage": 0.37, "waveform": "ramp", "rise_time": 1000},
    }
    report = wigner_cli.verify(load_config(CONFIGS / "oscillator.toml", ROUGH | settings))
    assert report["compared"] == "oscillation"
    assert report["quantities"]["frequency_GHz"]["value"] > 500
    assert all(0 < each["estimated_relative_error"] < 0.3 for each in report["quantities"].values())


def test_a_junction_near_the_inflow_plane_gets_a_warning():
    settings = ROUGH | {"grid.padding": 0, "grid.coherence_length": 105}
    assert "junction" in " ".join(checked(load_config(SHEET, settings))["warnings"])
