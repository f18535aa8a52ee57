"""Measured FFTW plans, with their wisdom kept in the user's cache folder.

Measured plans differ in their rounding from one planning to the next. Shared wisdom makes runs
repeatable, as well as quick to start. A cache that is missing, corrupt or read-only costs only time.
"""

import contextlib
import os
import platform
import sys
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pyfftw
from numpy.typing import NDArray

from wigner_cli.arrays import Real

_lock = threading.Lock()
_saved: bytes | None = None


def cache_folder() -> Path:
    if chosen := os.environ.get("WIGNER_CACHE_DIR"):
        return Path(chosen)
    if chosen := os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA"):
        return Path(chosen) / "wigner"
    usual = "~/Library/Caches" if sys.platform == "darwin" else "~/.cache"
    return Path(os.path.expanduser(usual)) / "wigner"


def aligned(*shape: int) -> Real:
    return np.asarray(pyfftw.zeros_aligned(shape, n=64))


def plan(
    source: NDArray[Any], target: NDArray[Any], axis: int, *, forward: bool
) -> Callable[[], None]:
    """An unnormalised transform. Planning wipes both arrays, and each call may wipe `source`."""
    global _saved
    path = cache_folder() / f"wisdom-{platform.machine()}-{pyfftw.__version__}"
    with _lock:
        if _saved is None:
            with contextlib.suppress(OSError, ValueError):
                pyfftw.import_wisdom((path.read_bytes(), b"", b""))
            _saved = pyfftw.export_wisdom()[0]
        transform = pyfftw.FFTW(
            source,
            target,
            axes=(axis,),
            direction="FFTW_FORWARD" if forward else "FFTW_BACKWARD",
            flags=("FFTW_MEASURE", "FFTW_DESTROY_INPUT"),
            planning_timelimit=5.0,
        )
        wisdom = pyfftw.export_wisdom()[0]
        if wisdom != _saved:
            _saved = wisdom
            with contextlib.suppress(OSError):
                path.parent.mkdir(parents=True, exist_ok=True)
                draft = path.with_name(f"{path.name}.{os.getpid()}")
                draft.write_bytes(wisdom)
                draft.replace(path)
    execute: Callable[[], None] = transform.execute
    return execute
