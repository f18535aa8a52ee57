"""An exported subcircuit in real ngspice. The pins of `rtd` are driven by V1."""

import re
import subprocess
from pathlib import Path

import numpy as np


def printed(netlist: str, folder: Path = Path()) -> str:
    (folder / "test.cir").write_text(netlist)
    done = subprocess.run(["ngspice", "-b", "test.cir"], cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout[-2000:] + done.stderr[-2000:]
    return done.stdout


def _swept(path: Path, bias: float, analysis: str, columns: str) -> np.ndarray:
    text = printed(
        f"test\n.include {path.name}\nV1 a 0 dc {bias} ac 1\nX1 a 0 {path.stem}\n"
        f".options reltol=1e-6 abstol=1e-50 gmin=1e-50\n.control\nset numdgt=12\nset width=200\n"
        f"{analysis}\nprint col {columns}\nquit\n.endc\n.end\n",
        path.parent,
    )
    return np.array([row.split()[1:] for row in re.findall(r"(?m)^\d+\t.*", text)], float).T


def curve(path: Path, first: float, last: float, count: int) -> np.ndarray:
    """V and A, as a sweep from the first bias finds them."""
    step = (last - first) / (count - 1)
    return _swept(path, first, f"dc V1 {first} {last + step / 100} {step}", "0-i(V1)")


def admittance(path: Path, bias: float, gigahertz: float) -> complex:
    """In S."""
    _, real, imaginary = _swept(
        path, bias, f"ac lin 1 {gigahertz}e9 {gigahertz}e9", "real(i(V1)) imag(i(V1))"
    )
    return -complex(real[0], imaginary[0])


def at_zero(path: Path, reach: float = 1e-3) -> tuple[float, float]:
    """The conductance in S, and the curvature in 1/V."""
    below, _, above = curve(path, -reach, reach, 3)[1]
    return (above - below) / (2 * reach), 2 * (above + below) / (above - below) / reach
