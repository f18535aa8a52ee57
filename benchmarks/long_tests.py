"""The tests that are marked `long`, which `make test` leaves out."""

import subprocess
import sys

from benchmarks.common import ROOT, target


def run() -> None:
    command = [sys.executable, "-m", "pytest", "-q", "-n", "auto", "-m", "long"]
    status = subprocess.run(command, cwd=ROOT).returncode
    target("The long tests pass", f"status {status}", status == 0)


PARTS = {"run": run}
