import json

import numpy as np
import pytest

from tests.helpers import CONFIGS, RTD, call, case, hold, refusal, run, started
from wigner_cli.physics.constants import HBAR
from wigner_cli.schemes.phase_space.chebyshev.acceleration import SpectralForce
from wigner_cli.schemes.phase_space.chebyshev.collocation import Collocation
from wigner_cli.schemes.terminals import CURRENT

BARRIERS = CONFIGS / "paper_double_barrier.toml"
SMALL = {"grid": {"nx": 65, "nk": 125, "k_max": 1.5, "force_modes": 41, "padding": 0}}


@pytest.fixture
def setting():
    plan, _ = started(BARRIERS, SMALL)
    grid = plan.grid
    force = SpectralForce(plan.device.stack, grid)
    components = force.components(np.linspace(0, -0.1, 65), -0.1)
    return grid, force, components, np.exp(-(((grid.k - 0.1) / 0.1) ** 2))


def rate(grid, difference, f):
    return np.fft.irfft(np.fft.rfft(f)[:, None] * 1j * difference / HBAR, len(grid.k), axis=0)


def test_the_multiplier_is_the_literal_sum_and_conserves_charge(setting):
    grid, force, components, f = setting
    slope = -2 * (grid.k - 0.1) / 0.1**2 * f
    literal = np.outer(-components[0].real / HBAR * slope, np.ones(65))
    for n in range(1, len(components)):
        weight = 2 * (components[n] * np.exp(1j * force.kappa[n] * grid.nodes)).real
        literal += np.outer(np.roll(f, n) - np.roll(f, -n), weight / (HBAR * force.kappa[n]))
    found = rate(grid, force.potential_difference(components), f)
    assert found == pytest.approx(literal, abs=1e-10)
    assert np.abs(found.sum(axis=0)).max() < 1e-13


def test_the_multiplier_is_the_classical_wigner_kernel():
    x = np.linspace(0, 50, 2001)

    def bump(place):
        return 0.2 * np.exp(-(((place - 25) / 4) ** 2))

    table = {"kind": "table", "points": np.column_stack([x, bump(x)]).tolist()}
    plan, _ = started(
        BARRIERS, {"potential": table, "grid": {"nx": 33, "nk": 125, "k_max": 1.5, "padding": 0}}
    )
    grid, force = plan.grid, SpectralForce(plan.device.stack, plan.grid)
    f = np.exp(-(((grid.k - 0.1) / 0.15) ** 2))
    found = rate(grid, force.potential_difference(force.components(np.zeros(33), 0.0)), f)
    y, gaps = np.linspace(-150, 150, 3001), np.arange(-124, 125) * grid.dk
    for node in (12, 15, 19):
        difference = bump(grid.nodes[node] + y / 2) - bump(grid.nodes[node] - y / 2)
        kernel = -np.sin(np.outer(gaps, y)) @ difference * 0.1 / (2 * np.pi * HBAR)
        expected = np.convolve(kernel, f, "valid") * grid.dk
        assert found[:, node] == pytest.approx(expected, abs=1e-4 * np.abs(expected).max())


def test_a_uniform_force_accelerates_classically(setting):
    grid, force, _, f = setting
    uniform = np.where(force.kappa == 0, 0.02, 0j)
    expected = -0.02 / HBAR * (-2 * (grid.k - 0.1) / 0.1**2 * f)
    assert rate(grid, force.potential_difference(uniform), f)[:, 7] == pytest.approx(
        expected, abs=1e-10
    )


def test_both_derivatives_and_the_quadrature():
    points = Collocation(97, -3, 47)
    values = np.exp(-(((points.nodes - 20) / 4) ** 2))[None]
    exact = -2 * (points.nodes - 20) / 16 * values
    assert points.by_matrix(values) == pytest.approx(exact, abs=1e-10)
    assert points.by_transform(values) == pytest.approx(exact, abs=1e-10)
    assert values @ points.weights == pytest.approx(4 * np.sqrt(np.pi), rel=1e-12)


def test_klimas_filtration_keeps_density_and_current():
    packet = {"state": "packet", "position": 110, "width": 4, "wavenumber": 0.2}
    common = {
        "solver.scheme": "chebyshev",
        "initial": packet,
        "grid": {"nx": 129, "nk": 135, "k_max": 1.2},
    }
    filtered = {"solver.filter": "klimas", "solver.klimas_width": 0.01}
    runs = [
        started(CONFIGS / "paper_oscillator.toml", common | more)[1]
        for more in ({"solver.filter": "none"}, filtered)
    ]
    traces = [hold(scheme, 0, 200)[:, CURRENT] for scheme in runs]
    assert np.abs(runs[0].f - runs[1].f).max() > 1e-3 * runs[0].f.max()
    assert runs[1].density == pytest.approx(runs[0].density, abs=1e-6 * runs[0].density.max())
    assert traces[1] == pytest.approx(traces[0], abs=1e-6 * traces[0].max())


@pytest.mark.long
def test_it_follows_the_split_scheme():
    brief = {"time.duration": 250, "time.stop_when_steady": False}
    coarse = {"grid": {"nx": 145, "nk": 135, "k_max": 1.2}, "time.step": 0.0625}
    with run(CONFIGS / "paper_rtd.toml", brief | coarse) as slow, run(RTD, brief) as fast:
        assert slow["current"] == pytest.approx(fast["current"], abs=0.03 * fast["current"].max())


def test_the_stability_limit_is_where_advection_blows_up():
    points = Collocation(65, 0, 50)
    for share, stable in ((0.98, True), (1.1, False)):
        z = -share * points.longest_step(1.0) * points.matrix[1:, 1:]
        step = np.eye(64) + z + z @ z / 2 + z @ z @ z / 6 + z @ z @ z @ z / 24
        assert (np.abs(np.linalg.matrix_power(step, 1000)).max() < 1e3) == stable
    assert "stability limit" in refusal("run", BARRIERS, "--set=time.step=0.03")


@pytest.mark.parametrize(
    ("config", "settings", "words"),
    [
        (CONFIGS / "paper_rtd.toml", [], None),
        (case("gaas_double"), ["solver.scheme=chebyshev"], None),
        (CONFIGS / "paper_rtd.toml", ["solver.filter=none"], "wrap round"),
        (CONFIGS / "paper_rtd.toml", ["solver.filter=Klimas"], "wrap round"),
        (
            CONFIGS / "paper_rtd.toml",
            ["solver.filter=both", "solver.klimas_width=0.012"],
            "blows up",
        ),
        (CONFIGS / "paper_rtd.toml", ["grid.nk=101"], "Periodic images"),
        (case("gaas_double"), ["solver.scheme=chebyshev", "grid.padding=0"], "inflow plane"),
        (CONFIGS / "paper_rtd.toml", ["grid.padding=0"], "inflow plane"),
        (CONFIGS / "paper_rtd.toml", ["grid.nx=51"], "too far apart"),
    ],
)
def test_settings_known_to_go_wrong_warn(config, settings, words):
    report = call("check", config, "--json", *(f"--set={setting}" for setting in settings))
    # The paper's contacts are too short to screen its bias, whatever the settings.
    warnings = [w for w in json.loads(report.stdout)["warnings"] if "field reaches" not in w]
    assert words in " ".join(warnings) if words else warnings == []


def test_several_masses_are_refused():
    assert "one effective mass" in refusal(
        "run", case("algaas_masses"), "--set=solver.scheme=chebyshev"
    )
