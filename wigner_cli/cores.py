"""How many cores this process may use."""

import contextlib
import math
import os
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any

_CGROUPS = Path("/sys/fs/cgroup")
_MEMBERSHIP = Path("/proc/self/cgroup")


def usable_cores() -> int:
    """Those that it may run on, or fewer if a container or a batch system rations their time."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return max(1, min([cores or 1, *map(math.ceil, _quotas())]))


@contextlib.contextmanager
def one_blas_thread() -> Iterator[None]:
    """Its threads slow small matrices down, and their number would change a result's last bits."""
    is_one = all(library.num_threads == 1 for library in _blas().lib_controllers)
    with contextlib.nullcontext() if is_one else _blas().limit(limits=1):
        yield


@cache
def _blas() -> Any:
    import scipy.linalg  # noqa: F401  # it brings a BLAS of its own, which must be loaded to be found
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


def _quotas() -> Iterator[float]:
    """Of its control groups and their ancestors, in either version of that interface."""
    groups = {"/"}
    with contextlib.suppress(OSError):
        groups |= {line.split(":", 2)[-1] for line in _MEMBERSHIP.read_text().splitlines()}
    for group in {parent for name in groups for parent in (Path(name), *Path(name).parents)}:
        below = str(group).lstrip("/")
        old = _CGROUPS / "cpu" / below
        for files in (
            [_CGROUPS / below / "cpu.max"],
            [old / "cpu.cfs_quota_us", old / "cpu.cfs_period_us"],
        ):
            with contextlib.suppress(OSError, ValueError):  # "max" means no quota
                quota, period = map(int, " ".join(file.read_text() for file in files).split())
                if quota > 0:
                    yield quota / period
