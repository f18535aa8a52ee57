"""SIGKILL at seeded moments, then `inspect` and `--resume`.

The run checkpoints and stores a Wigner function every few steps, so most of its time is spent
writing, and most kills land in a write.
"""

import json
import subprocess
import time
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.common import CONFIGS, OUT, command, side_by_side, table, target, wigner
from wigner_cli import open_result

SETTINGS = {
    "grid.accuracy": "draft",
    "time.duration": 400,
    "time.stop_when_steady": False,
    "output.checkpoint_interval": 0.5,
    "output.snapshot_interval": 2,
    "output.trace_interval": 0,
}
CONFIG = {"split": CONFIGS / "rtd.toml", "modal": CONFIGS / "ingaas_inalas.toml"}


def arguments(scheme: str, path: Path) -> tuple[object, ...]:
    return "run", CONFIG[scheme], "-o", path, "--quiet"


def largest_difference(first: Path, second: Path) -> float:
    """Over all datasets, relative to each one's size. Infinite if a row is doubled or missing."""
    with open_result(first) as one, open_result(second) as other:
        pairs = [(one[name], other[name]) for name in one.units]
    if any(a.shape != b.shape for a, b in pairs):
        return np.inf
    numeric = [(np.nan_to_num(a), np.nan_to_num(b)) for a, b in pairs if a.dtype.kind == "f"]
    return max(float(np.abs(a - b).max() / (np.abs(a).max() or 1.0)) for a, b in numeric)


def kill_and_resume(scheme: str, path: Path, delay: float, whole: Path) -> tuple[str, float]:
    """What `inspect` says after a kill `delay` seconds into the work, and the final difference."""
    for leftover in path.parent.glob(f"{path.name}*"):
        leftover.unlink()
    child = subprocess.Popen(
        command(*arguments(scheme, path), settings=SETTINGS), stderr=subprocess.DEVNULL
    )
    while child.poll() is None and not path.with_name(f"{path.name}.lock").exists():
        time.sleep(0.001)
    time.sleep(delay)
    child.kill()
    child.wait()
    seen = subprocess.run(command("inspect", path, "--json"), capture_output=True, text=True)
    if seen.returncode:
        assert "nothing was saved yet" in seen.stderr, seen.stderr
        said = "nothing was saved yet"
    else:
        summary = json.loads(seen.stdout)
        said = f"{summary['status']} at {summary['time_fs']:g} fs"
    wigner(*arguments(scheme, path), "--resume", settings=SETTINGS)
    return said, largest_difference(whole, path)


def check(scheme: str) -> None:
    whole = OUT / "whole.h5"
    wigner(*arguments(scheme, whole), "--force", settings=SETTINGS)
    with open_result(whole) as result:
        seconds = result.summary["wall_time_s"]
    delays = np.sort(np.random.default_rng(0).uniform(0, 1.05 * seconds, 20))
    delays[0] = 0.0
    found = side_by_side(
        lambda i: kill_and_resume(scheme, OUT / f"killed_{i}.h5", delays[i], whole), range(20)
    )
    table(
        ["Killed after, s", "`inspect`", "Difference"],
        ([f"{d:.2f}", s, f"{e:.0e}"] for d, (s, e) in zip(delays, found, strict=True)),
    )
    worst = max(error for _, error in found)
    target("Every resumed run is the whole one, bit for bit", f"{worst:.0e}", worst == 0)


PARTS = {scheme: partial(check, scheme) for scheme in CONFIG}
