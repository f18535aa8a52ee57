"""`wigner iv`, against exact currents, symmetries, limits and the march."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import constants as si
from wigner_cli.steady.reservoirs import Reservoir, reservoir_charge

import wigner_cli
from benchmarks import devices, stacks
from benchmarks.common import REFERENCE
from benchmarks.devices import ALGAAS, gaas, layer
from benchmarks.steady import exact_errors
from tests.helpers import (
    CONFIGS,
    RTD,
    call,
    case,
    checked,
    refusal,
    saved,
    slab,
    summary,
    table,
    warnings_of,
)
from wigner_cli import iv, load_config
from wigner_cli.physics.constants import KINETIC
from wigner_cli.physics.contacts import Contact
from wigner_cli.steady import tracing
from wigner_cli.steady.green import Chain, scratch_for, solve_energy


@pytest.mark.parametrize("folder", [REFERENCE, REFERENCE / "kane"], ids=["parabolic", "kane"])
def test_every_exact_current(folder):
    errors = exact_errors(folder)
    assert len(errors) >= 18
    assert {point: error for point, error in errors.items() if abs(error) > 3e-3} == {}


def test_the_recursion_is_the_inverse_of_the_matrix():
    random = np.random.default_rng(1)
    width, potential, mass = (
        random.uniform(*span, 9) for span in ((0.3, 3), (0, 0.4), (0.04, 0.1))
    )
    eta, owner, energy = random.uniform(0, 0.01, 9), np.repeat([0, 1, 2], 3), 0.2
    links, spectral = np.zeros((3, 3)), np.zeros((3, 9))
    chain = Chain(width, potential, mass, np.zeros(9), eta, owner, 3, 3, 2, 7, 2, True)
    solve_energy(chain, energy, 0.0, scratch_for(9, 3), links, spectral)

    c = KINETIC / mass
    kappa = np.sqrt((potential - energy + 0j) / c)
    matrix, rates = np.zeros((10, 10), complex), np.zeros((3, 10))
    for i in range(9):
        own, across = np.cosh(kappa[i] * width[i]), -1
        matrix[i : i + 2, i : i + 2] += (
            c[i]
            * kappa[i]
            / np.sinh(kappa[i] * width[i])
            * np.array([[own, across], [across, own]])
        )
        rates[owner[i], i : i + 2] += eta[i] * width[i] / 2
    for end in (0, -1):
        lead = np.sqrt(c[end] * (potential[end] - energy - 1j * eta[end]))
        matrix[end, end] += lead.real
        rates[end, end] -= lead.imag
    squared = np.abs(np.linalg.inv(matrix - 1j * np.diag(rates.sum(axis=0)))) ** 2
    assert links == pytest.approx(4 * rates @ squared @ rates.T * (1 - np.eye(3)), rel=1e-5)
    at_faces = rates @ squared / np.pi
    assert spectral == pytest.approx((at_faces[:, 1:] + at_faces[:, :-1]) / 2 * width, rel=1e-5)


@given(st.floats(-10, 25), st.floats(4, 400), st.sampled_from([0.0, 1.2]))
def test_the_contour_gives_a_bulks_density(depth, temperature, alpha):
    bulk = Contact(depth * 8.617e-5 * temperature * 0.5, 0.05, temperature, nonparabolicity=alpha)
    widths = np.array([0.3, 1.0, 20.0])
    cells = Reservoir(widths, *np.outer([0, 0.05, alpha, bulk.states, alpha], np.ones(3)))
    assert reservoir_charge(cells, bulk.fermi, bulk.thermal_energy) / widths == pytest.approx(
        bulk.density, rel=2e-3
    )


@settings(max_examples=12)
@given(st.integers(500, 10_000))
def test_any_stack_obeys_the_second_law_and_its_mirror_image(seed):
    raw, bias = stacks.any_stack(seed)
    raw["grid"], bias = {"accuracy": "draft"}, bias / 4
    with iv(raw, at=[0, bias]) as result:
        (zero, forward), ends = result["current"], result["density"][0, [0, -1]]
    assert zero == 0
    assert forward * bias > 0
    assert ends == pytest.approx(
        [raw["device"]["layers"][end]["doping"] for end in (0, -1)], rel=0.06
    )
    raw["device"]["layers"].reverse()
    with iv(raw, at=[-bias]) as result:
        assert -result["current"][0] == pytest.approx(forward, rel=5e-3)


def test_long_contacts_are_neutral_with_kanes_bands():
    with iv(CONFIGS / "thz_sheet.toml", at=[0, 0.4]) as result:
        assert result["density"][:, [0, -1]] == pytest.approx(2e19, rel=1e-4)
        assert result["potential"][:, -1] == pytest.approx([0, -0.4], abs=1e-4)
        assert (result["fermi_left"] - result["fermi_right"]) == pytest.approx([0, 0.4], abs=1e-4)


def test_drudes_resistance_and_the_contacts():
    def resistance(length, **device):
        settings = {"scattering.relaxation_time": 30} | {
            f"device.{k}": v for k, v in device.items()
        }
        return 0.002 / iv(load_config(slab(length), settings), at=[0.002])["current"][0]

    drude = 0.067 * si.m_e / (1e24 * si.e**2 * 30e-15) * 100e-9 * 1e4
    assert resistance(200) - resistance(100) == pytest.approx(drude, rel=0.005)
    assert resistance(100, contact_resistance=10) - resistance(100) == pytest.approx(
        1e-7, rel=0.005
    )


def test_it_is_the_marched_curve():
    biases = [0.05, 0.15, 0.26, 0.35, 0.5]
    with (
        iv(devices.textbook(), at=biases) as solved,
        wigner_cli.sweep(devices.textbook(), at=biases) as marched,
    ):
        assert solved["current"] == pytest.approx(marched["current"], rel=0.1)
        assert marched["steady_solver_current"] == pytest.approx(solved["current"], rel=0.02)
        assert marched.summary["warnings"] == solved.summary["warnings"] == []
        assert list(solved.to_pandas()) == list(marched.to_pandas())


def test_a_bistable_diode_shows_its_unstable_branch():
    call(
        "iv",
        saved(
            {
                "device": load_config(CONFIGS / "jensen_buot.toml").device.model_dump(
                    exclude_none=True
                )
            }
        ),
        "--both-ways",
    )
    rows = table("device.h5", "iv")
    ways = {
        way: np.array(
            sorted(
                (float(r["bias_V"]), float(r["current_A_cm2"]))
                for r in rows
                if r["direction"] == way
            )
        ).T
        for way in ("up", "down", "unstable")
    }
    bias, between = ways["unstable"]
    assert len(bias) > 2
    assert np.all(
        (np.interp(bias, *ways["down"]) < between) & (between < np.interp(bias, *ways["up"]))
    )
    curve = summary("device.h5")["curves"][0]
    assert not curve["valley"]["at_end"]
    assert curve["hysteresis_V"] is not None


def test_levels_and_spectra_are_the_exact_ones():
    config = load_config(case("gaas_double"), {"bias.voltage": 0.05})
    exact = wigner_cli.scattering_states(config)
    with iv(config, "iv.h5", at=[0.05], spectra=True) as result:
        energy, width = exact.resonances()[0]
        assert (result["level_energy"][0, 0], result["level_width"][0, 0]) == pytest.approx(
            (energy, width), rel=0.03
        )
        energies, transmission = result["energy"][0], result["transmission"][0]
        assert transmission == pytest.approx(exact.transmission(energies), abs=0.03)
        well = (result["x"] > 25) & (result["x"] < 36)
        near = np.abs(energies - energy) < 8 * width
        states = result["local_states"][0][near][:, well] @ np.gradient(result["x"])[well]
        assert states.sum() * (energies[1] - energies[0]) == pytest.approx(1, abs=0.1)
    assert len(table("iv.h5", "transmission")) == 400
    assert float(table("iv.h5", "levels")[0]["level_energy_eV"]) == pytest.approx(energy, rel=0.01)


def test_what_it_assumes_and_where_it_fails_is_said():
    with iv(RTD, at=[0.6]) as result:
        for words in ("100 fs is assumed", "drains the emitter", "`wigner sweep`"):
            assert words in warnings_of(result)
    sheet = load_config(CONFIGS / "thz_sheet.toml", {"device.bands": "parabolic"})
    assert 'times as high: set device.bands = "kane"' in warnings_of(iv(sheet, at=[0.1]))
    mild = gaas([layer(30, 1e18), layer(2, material=ALGAAS), layer(30, 1e18)])
    assert checked(mild)["warnings"] == []


def test_a_point_that_does_not_converge_loses_no_other(monkeypatch):
    real = tracing.Trace.at

    def failing(trace, bias, index):
        return tracing.replace(real(trace, bias, index), converged=bias != 0.1)

    monkeypatch.setattr(tracing.Trace, "at", failing)
    assert (
        "did not converge"
        in call("iv", saved(devices.textbook()), "--to=0.2", "--step=0.1", status=3).stderr
    )
    rows = table("device.h5", "iv")
    assert [(row["status"], row["current_A_cm2"] == "nan") for row in rows] == [
        ("steady", False),
        ("unconverged", True),
        ("steady", False),
    ]
    call("plot", "device.h5")


def test_it_resumes_only_as_itself():
    flags = (saved(devices.textbook()), "--at=0.1", "--vary=device.temperature=77,300", "--jobs=1")
    call("iv", *flags)
    assert "0 to do" in call("iv", *flags, "--resume").stderr
    assert "`wigner iv`" in refusal("sweep", *flags, "--resume")


def test_verify_bounds_its_error():
    raw = devices.textbook() | {"bias": {"voltage": 0.2}, "grid": {"accuracy": "draft"}}
    report = wigner_cli.verify(raw, iv=True)
    fine = iv(raw | {"grid": {"accuracy": "fine"}}, at=[0.2])["current"][0]
    error = report["quantities"]["current_A_cm2"]["estimated_relative_error"]
    assert abs(report["current"] / fine - 1) <= 2 * error < 0.05
    assert "peak_bias_V" in report["quantities"]
