"""What the suites share: paths, the command as a user calls it, and tables."""

import os
import subprocess
import sys
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

from wigner_cli import Result, open_result
from wigner_cli.config.writing import toml_text, toml_value

ROOT = Path(__file__).parent.parent
CONFIGS = ROOT / "configs"
DATA = ROOT / "tests" / "data"
REFERENCE = DATA / "reference"
OUT = ROOT / "benchmarks" / "out"
SPLIT, MODAL = {"solver.scheme": "split"}, {"solver.scheme": "modal"}
MISSED: list[str] = []

OUT.mkdir(exist_ok=True)


def command(*arguments: object, settings: dict[str, Any] | None = None) -> list[str]:
    overrides = [f"--set={key}={toml_value(value)}" for key, value in (settings or {}).items()]
    return [sys.executable, "-m", "wigner_cli", *map(str, arguments), *overrides]


def wigner(*arguments: object, settings: dict[str, Any] | None = None) -> str:
    """The command's stdout. Ending unsteady is a result, and no failure."""
    done = subprocess.run(command(*arguments, settings=settings), capture_output=True, text=True)
    if done.returncode not in (0, 3):
        raise RuntimeError(done.stderr)
    return done.stdout


def simulate(
    name: str,
    verb: str,
    config: Path | dict[str, Any],
    *flags: object,
    settings: dict[str, Any] | None = None,
) -> Result:
    path = OUT / f"{name}.h5"
    if isinstance(config, dict):
        text, config = toml_text(config), path.with_suffix(".toml")
        config.write_text(text, "utf-8")
    wigner(
        verb,
        config,
        *flags,
        "-o",
        path,
        "--force",
        settings={"solver.threads": 1} | (settings or {}),
    )
    return open_result(path)


def side_by_side(function: Callable[[Any], Any], items: Iterable[Any]) -> list[Any]:
    """For functions that spend their time in a subprocess."""
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        return list(pool.map(function, items))


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    for row in (header, ["---"] * len(header), *rows):
        print("|", " | ".join(map(str, row)), "|")
    print(flush=True)


def target(claim: str, measured: str, met: bool) -> None:
    print(f"- {claim}: {measured} ({'met' if met else 'MISSED'})", flush=True)
    if not met:
        MISSED.append(claim)
