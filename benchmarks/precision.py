"""Error against wall time on `gaas_double`, for every scheme and the upwind baseline."""

import time
from typing import Any

from benchmarks.common import OUT, REFERENCE, side_by_side, simulate, table
from benchmarks.upwind import steady_current
from wigner_cli import load_config, scattering_states
from wigner_cli.config.build import build_device
from wigner_cli.results.figures.drawing import panels
from wigner_cli.results.figures.style import legend

CONFIG = REFERENCE / "gaas_double.toml"
BIAS = 0.13
_CHEBYSHEV = {"solver.scheme": "chebyshev", "grid.accuracy": "draft"}
_RUNS: list[tuple[str, dict[str, Any]]] = [
    *(("chebyshev", _CHEBYSHEV | {"grid.k_max": k}) for k in (1.2, 1.6, 2.2)),
    *(("split", {"grid.accuracy": "draft", "grid.k_max": k}) for k in (1.1, 1.4)),
    *(
        (scheme, {"solver.scheme": scheme, "grid.accuracy": accuracy})
        for scheme in ("split", "modal")
        for accuracy in ("draft", "standard", "fine")
    ),
]


def _march(index: int) -> tuple[str, str, float, float]:
    method, settings = _RUNS[index]
    settings = settings | {"bias.voltage": BIAS, "time.duration": 3000, "solver.threads": 1}
    with simulate(f"precision_{index}", "run", CONFIG, settings=settings) as result:
        summary = result.summary
    size = f"{summary['grid']['nx']} × {summary['grid']['nk']}"
    size = f"`{settings['grid.accuracy']}`" if method == "modal" else size
    return method, size, summary["wall_time_s"], summary["current_A_cm2"]


def diagram() -> None:
    config = load_config(CONFIG, {"bias.voltage": BIAS})
    exact, device = scattering_states(config).current(), build_device(config)
    rows = side_by_side(_march, range(len(_RUNS)))
    for name, absorbing in (("upwind", False), ("upwind, absorbing", True)):
        for nx, nk in ((60, 96), (120, 192), (180, 288)):
            began = time.perf_counter()
            current = steady_current(device, BIAS, nx, nk, absorbing=absorbing)
            rows.append((name, f"{nx} × {nk}", time.perf_counter() - began, current))
    table(
        ["Method", "Grid", "s", "Error"],
        (
            [method, size, f"{seconds:.2g}", f"{j / exact - 1:+.2%}"]
            for method, size, seconds, j in rows
        ),
    )
    with panels(OUT / "work_precision.png", 1) as (axes,):
        for name, marker in zip(dict.fromkeys(row[0] for row in rows), "osD^v", strict=True):
            points = [(s, 100 * abs(j / exact - 1)) for method, _, s, j in rows if method == name]
            axes.loglog(*zip(*points, strict=True), marker=marker, label=name)
        axes.axhline(1, color="0.6", lw=0.6)
        axes.set(xlabel="Wall time (s)", ylabel="Error of the current (%)", ylim=(5e-5, 1e3))
        legend(axes)


PARTS = {"diagram": diagram}
