"""Local workers and Dask clusters, on the loopback interface."""

import json
import os
import shutil
import signal
import subprocess
import sys
import time
from functools import partial
from pathlib import Path

import pytest
from distributed import Client

from benchmarks.kills import largest_difference
from tests.helpers import (
    ROOT,
    RTD,
    call,
    case,
    launch,
    refusal,
    rows_so_far,
    summary,
    wait_until,
    write,
)
from wigner_cli.parallel.workers import Processes, WorkerLostError

SWEEP = ("sweep", case("inas_double"), "--to=0.6", "--step=0.025", "--independent")


def die(pulse):
    os._exit(9)


def answer_once(path, pulse):
    wait_until(path.exists)
    return 42


@pytest.mark.long
def test_one_workers_death_costs_no_other_its_task():
    workers = Processes(2)
    try:
        patient = workers.submit(partial(answer_once, Path("go").resolve()))
        for _ in range(2):
            with pytest.raises(WorkerLostError, match="status 9"):
                workers.submit(die).result(60)
        Path("go").touch()
        assert patient.result(60) == 42
    finally:
        workers.close()


class TwoPartError(Exception):
    """It cannot be unpickled."""

    def __init__(self, first, second):
        super().__init__(f"{first} and {second}")


def fail(pulse):
    raise TwoPartError("this", "that")


def test_an_exception_that_cannot_travel_is_told():
    workers = Processes(1)
    try:
        with pytest.raises(RuntimeError, match="TwoPartError: this and that"):
            workers.submit(fail).result(30)
    finally:
        workers.close()


@pytest.mark.long
def test_a_script_needs_no_main_guard():
    script = f"""
import wigner_cli
config = {str(case("inas_double"))!r}
result = wigner_cli.iv(config, at=[0.2], vary={{"device.area": [1, 2]}}, jobs=2)
print(len(result["current"]))
"""
    assert subprocess.check_output([sys.executable, write(script, "script.py")], text=True) == "2\n"


class Dask:
    def __init__(self):
        self.children, card = [], Path("scheduler.json").resolve()
        Path("elsewhere").mkdir()
        self._start("scheduler", "--port=0", f"--scheduler-file={card}")
        wait_until(lambda: card.exists() and card.read_text().rstrip().endswith("}"))
        self.address = json.loads(card.read_text())["address"]

    def _start(self, *arguments, **options):
        local = ("--host=127.0.0.1", "--no-dashboard", "--dashboard-address=127.0.0.1:0")
        command = [sys.executable, "-m", "dask", *arguments, *local]
        self.children.append(
            subprocess.Popen(command, cwd="elsewhere", stderr=subprocess.DEVNULL, **options)
        )
        return self.children[-1]

    def worker(self, source=None):
        settings = os.environ | ({"PYTHONPATH": str(Path(source).resolve())} if source else {})
        return self._start("worker", self.address, "--nthreads=1", "--no-nanny", env=settings)

    def launch(self, *arguments):
        self.children.append(launch(*arguments, "--scheduler", self.address, "-o", "cluster.h5"))
        return self.children[-1]


@pytest.fixture
def dask():
    cluster = Dask()
    yield cluster
    for child in cluster.children:
        child.kill()
        child.wait()


@pytest.mark.long
def test_a_cluster_gives_the_local_result_though_all_its_workers_die(dask):
    call(*SWEEP, "--jobs=1", "-o", "local.h5")
    first, client = dask.worker(), dask.launch(*SWEEP)
    wait_until(lambda: rows_so_far("cluster.h5", "point") >= 4 or client.poll() is not None)
    assert summary("cluster.h5")["status"] == "running"
    first.kill()
    assert any("no workers left" in line for line in client.stderr)
    dask.worker()
    errors = client.communicate(timeout=180)[1]
    assert client.returncode == 0, errors
    assert largest_difference(Path("local.h5"), Path("cluster.h5")) < 1e-8


@pytest.mark.long
@pytest.mark.parametrize("fault", ["has version", "cannot import"])
def test_a_worker_with_other_source_is_refused(dask, fault):
    shutil.copytree(
        ROOT / "wigner_cli", "site/wigner_cli", ignore=shutil.ignore_patterns("__pycache__")
    )
    changed = "physics/constants.py" if fault == "has version" else "__init__.py"
    with Path("site/wigner_cli", changed).open("a") as file:
        file.write("KINETIC *= 1.07\n")
    dask.worker("site")
    client = dask.launch(*SWEEP)
    errors = client.communicate(timeout=180)[1]
    assert (client.returncode, rows_so_far("cluster.h5", "point")) == (1, 0)
    assert fault in errors.splitlines()[-1]


@pytest.mark.long
def test_an_adaptive_cluster_is_asked_for_its_first_worker(dask):
    client = dask.launch("iv", case("inas_double"), "--at=0.2")
    with Client(dask.address, set_as_default=False) as watcher:
        wait_until(lambda: watcher.sync(watcher.scheduler.adaptive_target) > 0, 40)
    dask.worker()
    errors = client.communicate(timeout=180)[1]
    assert (client.returncode, rows_so_far("cluster.h5", "point")) == (0, 1), errors


@pytest.mark.long
def test_a_stop_ends_the_running_tasks(dask):
    dask.worker()
    client = dask.launch("sweep", RTD, "--to=1", "--rate=0.01")
    with Client(dask.address, set_as_default=False) as watcher:

        def busy():
            return any(watcher.run(lambda dask_worker: len(dask_worker.active_threads)).values())

        wait_until(busy)
        time.sleep(1)
        client.send_signal(signal.SIGINT)
        assert client.wait(60) == 130
        wait_until(lambda: not busy(), 90)


def test_a_scheduler_in_a_config_is_not_trusted_in_silence(monkeypatch):
    reached = []

    def connect(address):
        reached.append(address)
        raise KeyboardInterrupt

    monkeypatch.setattr("wigner_cli.parallel.batch.Cluster", connect)
    text = RTD.read_text("utf-8") + '[sweep]\nat = [0.1]\nscheduler = "tcp://{}:1"'
    assert "--scheduler" in refusal("sweep", write(text.format("elsewhere.invalid")))
    assert reached == []
    assert (
        "only the config names" in call("sweep", write(text.format("127.0.0.1")), status=130).stderr
    )
    assert (
        "config"
        not in call("sweep", "device.toml", "--scheduler=tcp://127.0.0.1:1", status=130).stderr
    )
