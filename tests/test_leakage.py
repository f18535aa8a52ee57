"""`device.leakage` in every solver, against its formula."""

import numpy as np
import pytest

import wigner_cli
from benchmarks import devices
from tests.helpers import case, current, refusal, saved
from wigner_cli import load_config

LEAKY = {"device.leakage": 2e5, "device.leakage_voltage": 0.1}


def leaked(voltage):
    return 2e5 * 0.1 * np.sinh(np.asarray(voltage) / 0.1)


def test_it_adds_to_the_curve_and_its_slope():
    at = [-0.3, 0, 0.1, 0.4]
    tight, leaky = (wigner_cli.iv(load_config(devices.textbook(), s), at=at) for s in ({}, LEAKY))
    assert leaky["current"] == pytest.approx(tight["current"] + leaked(at), rel=3e-3)
    slopes = 2e5 * np.cosh(np.array(at) / 0.1)
    assert leaky["conductance"] == pytest.approx(tight["conductance"] + slopes, rel=0.01)
    assert leaky["current_density"][:, 0] == pytest.approx(tight["current"], rel=3e-3, abs=1e-6)


def test_it_lies_behind_the_contacts_resistance():
    wired = load_config(devices.textbook(), LEAKY | {"device.contact_resistance": 20})
    (found,) = wigner_cli.iv(wired, at=[0.5])["current"]
    inner = 0.5 - 20e-8 * found
    (own,) = wigner_cli.iv(devices.textbook(), at=[inner])["current"]
    assert found == pytest.approx(own + leaked(inner), rel=3e-3)


@pytest.mark.parametrize("scheme", ["modal", "split"])
def test_a_march_has_it_too(scheme):
    chosen = LEAKY | {"solver.scheme": scheme, "device.contact_resistance": 20, "bias.voltage": 0.2}
    config = load_config(devices.textbook(), chosen)
    solved = wigner_cli.iv(config, at=[0.2])
    with wigner_cli.ac(config, points=2) as result:
        (found,) = result.summary["curves"]
        assert result.summary["warnings"] == []
    assert found["current_A_cm2"] == pytest.approx(solved["current"][0], rel=0.015)
    assert found["conductance_S_cm2"] == pytest.approx(solved["conductance"][0], rel=0.03)


def test_so_have_the_exact_states():
    chosen = {"bias.voltage": 0.2}
    tight, leaky = (
        load_config(case("inas_double"), chosen | s) for s in ({}, {"device.leakage": 1e6})
    )
    exact = wigner_cli.scattering_states(leaky).current()
    assert exact == pytest.approx(wigner_cli.scattering_states(tight).current() + 2e5)
    assert current(case("inas_double"), chosen | {"device.leakage": 1e6}) == pytest.approx(
        exact, rel=3e-3
    )


def test_its_voltage_alone_is_refused():
    said = refusal("iv", saved(devices.textbook()), "--set=device.leakage_voltage=0.2")
    assert "device.leakage: is missing" in said
