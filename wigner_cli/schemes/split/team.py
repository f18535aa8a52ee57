"""Threads that each take a share of the columns, twice a step."""

import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

Call = tuple[Callable[..., None], tuple[object, ...]]
"""A kernel or an FFT plan, with its arguments. Both release the GIL."""


def perform(calls: Sequence[Call]) -> None:
    for function, arguments in calls:
        function(*arguments)


@contextmanager
def team(size: int) -> Iterator[Callable[[Sequence[Sequence[Call]]], None]]:
    """Gives a function that performs `size` lists of calls side by side, and waits for them all.

    Bare locks hand the work over several times faster than a queue or a barrier does.
    """
    shares: list[Sequence[Call] | None] = [None] * size
    failures: list[BaseException] = []
    gates = [(threading.Lock(), threading.Lock()) for _ in range(1, size)]

    def serve(index: int, go: threading.Lock, done: threading.Lock) -> None:
        while go.acquire() and (share := shares[index]) is not None:
            try:
                perform(share)
            except BaseException as failure:
                failures.append(failure)
            done.release()

    def together(work: Sequence[Sequence[Call]]) -> None:
        shares[:] = work
        for go, _ in gates:
            go.release()
        perform(work[0])
        for _, done in gates:
            done.acquire()
        if failures:
            raise failures[0]

    for index, (go, done) in enumerate(gates, 1):
        go.acquire()
        done.acquire()
        threading.Thread(target=serve, args=(index, go, done), daemon=True).start()
    try:
        yield together
    finally:
        shares[:] = [None] * size
        for go, _ in gates:
            if go.locked():
                go.release()
