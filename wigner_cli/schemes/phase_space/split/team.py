"""Threads that each take a share of the columns, and meet three times in a step.

Waking a sleeping thread takes a tenth of a large step. So a thread that waits spins for a moment
first, outside the GIL, and sleeps only if the others are held up for longer.
"""

import threading
import time
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numba import types

from wigner_cli.arrays import Index
from wigner_cli.kernels import kernel
from wigner_cli.lanes import builtin
from wigner_cli.schemes.phase_space.term import Call, perform

_APART = 16  # counters, so that each has a cache line to itself
_MOST_SPINS = 1_000_000
_HEAD_START_SPINS = 10_000
_GONE = np.iinfo(np.int64).max


def _counter(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    return builder.gep(data, [arguments[1]])


@builtin
def _read(_: Any, counters: Any, index: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load_atomic(_counter(context, builder, signature, arguments), "acquire", 8)

    return types.int64(counters, types.intp), build


@builtin
def _write(_: Any, counters: Any, index: Any, value: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        counter = _counter(context, builder, signature, arguments)
        builder.store_atomic(arguments[2], counter, "release", 8)

    return types.none(counters, types.intp, types.int64), build


@kernel
def _arrive(counters: Index, thread: int, meeting: int) -> bool:
    """Whether all the others arrived too, soon enough."""
    _write(counters, thread * _APART, meeting)
    spins = 0
    for other in range(0, len(counters), _APART):
        while _read(counters, other) < meeting:
            spins += 1
            if spins > _MOST_SPINS:
                return False
    # Leave one by one: a thread that found the GIL taken would go to sleep.
    for _ in range(thread * _HEAD_START_SPINS):
        _read(counters, 0)
    return True


def take_steps(
    steps: int,
    before: Sequence[Sequence[Call]],
    between: Callable[[int], None],
    after: Sequence[Sequence[Call]],
) -> None:
    """In each step all threads perform their `before`, one `between`, and all their `after`."""
    if len(before) == 1:
        for step in range(steps):
            perform(before[0])
            between(step)
            perform(after[0])
        return
    counters = np.zeros(len(before) * _APART, np.int64)
    failures: list[BaseException] = []

    def meet(thread: int, meeting: int) -> None:
        while not _arrive(counters, thread, meeting):
            time.sleep(1e-5)

    def work(thread: int) -> None:
        try:
            for step in range(steps):
                perform(before[thread])
                meet(thread, 3 * step + 1)
                if thread == 0:
                    between(step)
                meet(thread, 3 * step + 2)
                perform(after[thread])
                meet(thread, 3 * step + 3)
                if failures:
                    return
        except BaseException as failure:
            failures.append(failure)
        finally:
            counters[thread * _APART] = _GONE  # nobody waits for a thread that has left

    others = [threading.Thread(target=work, args=(i,), daemon=True) for i in range(1, len(before))]
    for other in others:
        other.start()
    work(0)
    for other in others:
        other.join()
    if failures:
        raise failures[0]
