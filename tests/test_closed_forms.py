"""Laws that the chain of probes has no rule for, and must find by itself."""

import numpy as np
import pytest
from scipy import constants as si
from scipy.integrate import quad

import wigner_cli
from benchmarks.devices import layer
from tests.helpers import warnings_of

MASS, PERMITTIVITY = 0.067, 12.9


def device(layers, time, kelvin=300, **more):
    band = {"effective_mass": MASS, "permittivity": PERMITTIVITY, "temperature": kelvin}
    return {"device": band | {"layers": layers} | more, "scattering": {"relaxation_time": time}}


def between_contacts(*layers):
    return [layer(40, 1e18), *layers, layer(40, 1e18)]


def resistance(raw, bias=0.002):
    """Ω cm²."""
    return bias / wigner_cli.iv(raw, at=[bias])["current"][0]


def mobility_of(time):
    """cm²/Vs."""
    return si.e * time * 1e-15 / (MASS * si.m_e) * 1e4


@pytest.mark.parametrize(
    ("doping", "own", "kelvin", "more"),
    [
        (3e18, {}, 300, {}),
        (1e17, {"relaxation_time": 300}, 77, {}),
        (1e17, {"relaxation_time": 40}, 300, {}),
        (3e18, {"mobility": 1500}, 300, {}),
        (3e18, {"mobility": 3000}, 77, {"bands": "kane", "nonparabolicity": 1.5}),
    ],
)
def test_ohm(doping, own, kelvin, more):
    short, long = (
        resistance(device(between_contacts(layer(length, doping, **own)), 80, kelvin, **more))
        for length in (200, 400)
    )
    mobility = own.get("mobility") or mobility_of(own.get("relaxation_time", 80))
    assert long - short == pytest.approx(200e-7 / (si.e * doping * mobility), rel=0.1)


def test_ohm_fails_with_a_warning_where_levels_are_too_broad():
    for time, warned in ((80, True), (300, False)):
        raw = device(between_contacts(layer(600, 1e17)), time, 77)
        assert ("above Drude's" in warnings_of(wigner_cli.iv(raw, at=[0.002]))) == warned


@pytest.mark.parametrize("kelvin", [200, 400])
def test_richardson(kelvin):
    """Over a barrier too round to tunnel through, and shorter than a free path."""
    layers = between_contacts(layer(300, acceptors=2.5e16))
    with wigner_cli.iv(device(layers, 3000, kelvin), at=[0.1]) as result:
        height = result["potential"][0].max() - result["fermi_left"][0]
        found = result["current"][0]
    kt = si.k * kelvin / si.e
    constant = 4 * np.pi * si.e * MASS * si.m_e * si.k**2 / si.h**3 * 1e-4
    expected = constant * kelvin**2 * np.exp(-height / kt) * -np.expm1(-0.1 / kt)
    assert found == pytest.approx(expected, rel=0.1)


def test_mott_and_gurney():
    """Cold, so that diffusion adds little."""
    raw = device(between_contacts(layer(1000)), 60, 30) | {"grid": {"accuracy": "draft"}}
    found = wigner_cli.iv(raw, at=[2])["current"][0]
    expected = 9 / 8 * PERMITTIVITY * si.epsilon_0 * 1e-2 * mobility_of(60) * 2**2 / 1000e-7**3
    assert found == pytest.approx(expected, rel=0.1)


def test_a_superlattice_is_its_barriers_in_series():
    height, width, period, time, kt = 0.25, 4, 44, 100, si.k * 300 / si.e

    def lattice(count):
        layers = [{"repeat": count, "layers": [layer(40, 1e18), layer(width, band_offset=height)]}]
        return device([*layers, layer(40, 1e18)], time) | {"electrostatics": {"model": "fixed"}}

    fermi = wigner_cli.check(lattice(1))["chemical_potential_eV"]["left"]
    inertia = 2 * MASS * si.m_e * si.e / si.hbar**2 * 1e-18

    def passed(energy):
        decay = np.sqrt(inertia * (height - energy) + 0j)
        reflected = (height * np.sinh(decay * width)) ** 2 / (4 * energy * (height - energy))
        # Like wells have their levels at like energies, which helps as far as those are sharp.
        speed = np.sqrt(2 * energy * si.e / (MASS * si.m_e)) * 1e-6
        aligned = 1 / np.tanh((period - width) / (speed * time))
        return aligned / (1 + reflected.real) / (1 + np.exp((energy - fermi) / kt))

    tsu_esaki = si.e**3 * MASS * si.m_e / (2 * np.pi**2 * si.hbar**3) * 1e-4
    barrier = 1 / (tsu_esaki * quad(passed, 0, 1, points=[fermi, height])[0])
    drude = period * 1e-7 / (si.e * 1e18 * mobility_of(time))
    each = (resistance(lattice(12)) - resistance(lattice(4))) / 8
    assert each == pytest.approx(barrier + drude, rel=0.1)


def test_a_drift_past_saturation_is_warned_of():
    raw = device(between_contacts(layer(400)), 150) | {"grid": {"accuracy": "draft"}}
    assert "saturation" not in warnings_of(wigner_cli.iv(raw, at=[0.05]))
    assert "saturation velocity" in warnings_of(wigner_cli.iv(raw, at=[1.0]))
