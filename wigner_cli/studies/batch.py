"""Many tasks and one writer, which stores each outcome as it arrives.

Tasks come in chains. Each task of a chain starts from the state that the one before it left, and
that state travels through the writer. So a lost worker loses nothing, and a checkpoint is the
finished rows plus one state for each chain under way.
"""

import contextlib
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, wait
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from wigner_cli.arrays import State
from wigner_cli.config.models import Sweep
from wigner_cli.errors import StoppedError, WignerError
from wigner_cli.results.container import Record
from wigner_cli.results.layout import Layout
from wigner_cli.results.writer import Writer
from wigner_cli.schemes.split.scheme import usable_cores
from wigner_cli.studies.health import Warnings, report
from wigner_cli.studies.monitor import Monitor
from wigner_cli.studies.workers import Task, Workers, hire

_WORST_FIRST = ("diverged", "unsettled", "oscillating")
_MOST_WARNINGS = 100


@dataclass
class Outcome:
    status: str
    columns: dict[str, Any] = field(default_factory=dict)
    warnings: Warnings = field(default_factory=dict)
    steps: int = 0
    time: float = 0.0
    summary: Record = field(default_factory=dict)
    state: State | None = None


@dataclass(frozen=True)
class Batch:
    layout: Layout
    chains: list[range]
    """Of task numbers."""
    task: Callable[[int, State | None, bool], Task]
    """From a task's number, the state before it, and whether other tasks run beside it."""
    store: Callable[[int, Outcome], None]
    label: Callable[[int], str]
    warm_up: Callable[[], None]
    """Compiles and plans once, here, so that local workers share kernels and FFTW wisdom."""


def run_batch(batch: Batch, settings: Sweep, writer: Writer, monitor: Monitor) -> None:
    record = writer.record
    record["tasks"] = sum(map(len, batch.chains))
    record.setdefault("statuses", [])
    parts = dict(writer.saved.parts) if writer.saved else {}
    done = set(parts.pop("batch")["done"].tolist()) if parts else set()
    waiting = deque(chain for chain in batch.chains if not done.issuperset(chain))

    def state() -> dict[str, State]:
        return parts | {"batch": {"done": np.array(sorted(done), int)}}

    jobs = min(settings.jobs or usable_cores(), len(waiting))
    with contextlib.closing(hire(settings.scheduler, jobs, monitor.pulse)) as workers:
        writer.begin(batch.layout)
        if jobs > 1 and not settings.scheduler:
            batch.warm_up()
        try:
            for index, outcome in _outcomes(batch, workers, waiting, done, parts, monitor):
                _note(record, outcome, batch.label(index))
                batch.store(index, outcome)
                writer.checkpoint(state())
                monitor.progress(
                    len(done) / record["tasks"], f"{batch.label(index)}: {outcome.status}"
                )
        except StoppedError:
            writer.finish("interrupted", writer.snapshot(state()))
            raise
    status = next((s for s in _WORST_FIRST if s in record["statuses"]), "completed")
    writer.finish(status, writer.snapshot(state()))


def _note(record: Record, outcome: Outcome, label: str) -> None:
    record["steps"] += outcome.steps
    record["time_fs"] += outcome.time
    record["statuses"] = sorted({*record["statuses"], outcome.status})
    record.update({k: v for k, v in outcome.summary.items() if k in ("current_A_cm2", "bias_V")})
    if len(record["warnings"]) < _MOST_WARNINGS:
        report(record["warnings"], outcome.warnings, f"First at {label}: " if label else "")


def _outcomes(
    batch: Batch,
    workers: Workers,
    waiting: deque[range],
    done: set[int],
    states: dict[str, State],
    monitor: Monitor,
) -> Iterator[tuple[int, Outcome]]:
    """Yields each task's number and outcome, with `done` and `states` brought up to date."""
    running: dict[Future[Any], tuple[range, int]] = {}
    failed_once: set[int] = set()
    while waiting or running:
        while waiting and len(running) < workers.width:
            chain = waiting.popleft()
            index = next(i for i in chain if i not in done)
            task = batch.task(index, states.get(str(chain.start)), workers.width > 1)
            running[workers.submit(task)] = chain, index
        finished, _ = wait(running, timeout=0.1, return_when=FIRST_COMPLETED)
        for future in finished:
            chain, index = running.pop(future)
            try:
                outcome = future.result()
            except (Exception, CancelledError) as error:
                monitor.pulse()
                workers.check()
                if index in failed_once:
                    raise WignerError(
                        f"A worker failed twice at {batch.label(index)}: {error!r}. Check its memory"
                        " and its version of wigner-cli. Finished work is saved: go on with --resume."
                    ) from None
                failed_once.add(index)
                waiting.appendleft(chain)
                continue
            done.add(index)
            if index == chain[-1]:
                states.pop(str(chain.start), None)
            else:
                waiting.appendleft(chain)
                if outcome.state is not None:  # after a failure, go on from the last good state
                    states[str(chain.start)] = outcome.state
            yield index, outcome
        monitor.pulse()
        workers.check()
