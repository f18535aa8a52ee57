"""Costs, each as a ratio to something measured beside it. Run this on an idle machine."""

import logging
import time
from typing import Any

import numpy as np

from benchmarks.clocks import Timer, best, fft_pair, process, timer
from benchmarks.common import CONFIGS, OUT, simulate, table, target
from wigner_cli import load_config, run
from wigner_cli.marching.planning import make_plan
from wigner_cli.marching.preparation import new_scheme

RTD = CONFIGS / "rtd.toml"


def step(
    settings: dict[str, Any], config: Any = RTD, points: int = 20_000_000
) -> tuple[Timer, Any]:
    scheme = new_scheme(make_plan(load_config(config, settings)))
    scheme.start(scheme.uniform())
    source = np.zeros(points // scheme.f.size + 1)
    return timer(lambda: scheme.advance(source), len(source) - 1), scheme


def steps() -> None:
    rows, found = [], {}
    for nx, nk in ((176, 96), (128, 128), (256, 256), (512, 512), (1024, 1024)):
        size = {"grid.nx": nx, "grid.nk": nk}
        made = [
            step(size | threads) for threads in ({"solver.threads": 1}, {"solver.threads": 2}, {})
        ]
        pair, one, two, usual = found[nx] = best(fft_pair(nx, nk), *(each for each, _ in made))
        times = f"{pair * 1e6:.0f}", f"{one * 1e6:.0f}", f"{one / pair:.2f}"
        rows.append(
            [
                f"{nx} × {nk}",
                *times,
                f"{one / two:.2f}",
                f"{one / usual:.2f} ({made[2][1].threads})",
            ]
        )
    table(
        [
            "Grid",
            "FFT pair, µs",
            "Step, µs",
            "Step / pair",
            "Gain of 2 threads",
            "Gain of default (threads)",
        ],
        rows,
    )
    gain = found[512][1] / found[512][2]
    target("Two threads gain 1.5 times at 512 × 512", f"{gain:.2f}", gain >= 1.5)
    worst = min(times[1] / times[3] for times in found.values())
    target("The default is no slower than one thread, to 5 % noise", f"{worst:.2f}", worst >= 0.95)


def _whole_run(settings: dict[str, Any]) -> dict[str, Any]:
    settings = {"time.stop_when_steady": False, "solver.threads": 1} | settings
    with run(load_config(RTD, settings), OUT / "speed.h5", force=True) as result:
        return result.summary


def with_output() -> None:
    """Whole runs, less the cost of a start, so that Poisson and all the default output count."""
    logging.getLogger("wigner_cli").setLevel(logging.ERROR)
    for grid, duration in (({}, 20_000), ({"grid.nx": 512, "grid.nk": 512}, 1000)):
        short = min(
            (_whole_run(grid | {"time.duration": 1}) for _ in range(2)),
            key=lambda s: s["wall_time_s"],
        )
        nx, nk = short["grid"]["nx"], short["grid"]["nk"]
        pair = fft_pair(nx, nk)
        # A run cannot pick its best moments, so neither may the FFTs: take their mean around it.
        pairs = [pair() for _ in range(30)]
        long = _whole_run(grid | {"time.duration": duration})
        pairs += [pair() for _ in range(30)]
        each = (long["wall_time_s"] - short["wall_time_s"]) / (long["steps"] - short["steps"])
        ratio = each / np.mean(pairs)
        target(f"A step of {nx} × {nk} with output costs 1.6 pairs", f"{ratio:.2f}", ratio <= 1.6)


def _run(settings: dict[str, Any]) -> tuple[float, float]:
    return process("run", RTD, "-o", OUT / "speed.h5", "--force", settings=settings)


def against_chebyshev() -> None:
    made = [step({}), step({}, CONFIGS / "paper_rtd.toml", points=2_000_000)]
    fast, slow = (
        t / s.grid.dt for t, (_, s) in zip(best(*(t for t, _ in made)), made, strict=True)
    )
    measured = f"{slow / fast:.0f} times, {fast * 1e3:.2f} against {slow * 1e3:.0f} ms per fs"
    target("`split` is 300 times faster than `chebyshev`", measured, slow / fast >= 300)


def start() -> None:
    brief = {"time.duration": 0.1, "time.stop_when_steady": False}
    helped = min(process("--help")[0] for _ in range(5))
    started = min(_run(brief)[0] for _ in range(4))
    target("`wigner --help` takes 0.3 s", f"{helped:.2f} s", helped < 0.3)
    target("A run of one step takes 2 s, from launch to exit", f"{started:.2f} s", started < 2)
    print(f"- `wigner check` takes {min(process('check', RTD)[0] for _ in range(3)):.2f} s")
    print(f"- `wigner run configs/rtd.toml` takes {_run({})[0]:.1f} s")


def scaling() -> None:
    short, long = (_run({"time.duration": t, "time.stop_when_steady": False}) for t in (5e3, 5e4))
    slower, larger = long[0] / short[0], long[1] / short[1]
    target("Ten times the duration takes 10.5 times as long", f"{slower:.1f}", slower <= 10.5)
    target("and 10 % more memory", f"{short[1]:.0f} to {long[1]:.0f} MB", larger <= 1.1)
    tenfold = {f"device.layers.{name}.thickness": 371 for name in ("emitter", "collector")}
    usual, longer = best(
        *(step({"solver.threads": 1, "grid.window": False} | more)[0] for more in ({}, tenfold))
    )
    target(
        "Ten times the length costs 12 times a step", f"{longer / usual:.1f}", longer / usual <= 12
    )


def jobs() -> None:
    seconds, currents = [], []
    for count in (1, 2):
        flags = ("--to", 0.78, "--step", 0.02, "--independent", "--jobs", count)
        began = time.perf_counter()
        with simulate("jobs", "sweep", RTD, *flags) as result:
            seconds.append(time.perf_counter() - began)
            currents.append(result["current"])
    gain, gap = seconds[0] / seconds[1], np.abs(currents[0] - currents[1]).max() / currents[0].max()
    target(
        "Two jobs gain 1.7 times",
        f"{gain:.2f}, {seconds[0]:.0f} to {seconds[1]:.0f} s",
        gain >= 1.7,
    )
    target("and agree to rounding", f"{gap:.1e}", gap < 1e-10)


PARTS = {
    part.__name__: part for part in (steps, with_output, against_chebyshev, start, scaling, jobs)
}
