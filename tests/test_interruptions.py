"""Kills, signals, resumes, rival writers and full disks."""

import errno
import signal
import tracemalloc
from pathlib import Path

import numpy as np
import pytest

from benchmarks import kills
from tests.helpers import (
    BRIEF,
    DRAFT,
    RTD,
    call,
    launch,
    refusal,
    rows_so_far,
    summary,
    wait_until,
    with_long,
)
from wigner_cli import open_result
from wigner_cli.results import container

ENDLESS = (
    "run",
    RTD,
    DRAFT,
    "--set=time.stop_when_steady=false",
    "--set=output.profile_interval=50",
    "--set=output.snapshot_interval=1000",
    "--set=output.trace_interval=1",
)


@pytest.mark.parametrize(
    ("scheme", "shares"),
    [pytest.param("split", (0.6,), marks=pytest.mark.long), ("modal", (0.75,))],
)
def test_killed_runs_resume_to_the_same_values(scheme, shares, monkeypatch):
    monkeypatch.setitem(kills.SETTINGS, "time.duration", 60)
    whole, killed = Path("whole.h5"), Path("killed.h5")
    kills.wigner(*kills.arguments(scheme, whole), settings=kills.SETTINGS)
    report = summary(whole)
    assert report["grid"]["scheme"] == scheme
    for share in shares:
        assert kills.kill_and_resume(scheme, killed, share * report["wall_time_s"], whole)[1] == 0


@pytest.mark.parametrize("number", with_long([signal.SIGINT], [signal.SIGTERM]))
def test_a_live_run_can_be_read_is_guarded_and_stops_cleanly(number):
    with launch(*ENDLESS, "--set=time.duration=1e6") as child:
        try:
            wait_until(lambda: rows_so_far("rtd.h5", "time") > 100)
            assert summary("rtd.h5")["status"] == "running"
            call("plot", "rtd.h5", "--kind=current")
            for flag in ("--force", "--resume"):
                assert "another process" in refusal(*ENDLESS, flag)
        finally:
            child.send_signal(number)
        assert "Traceback" not in child.communicate()[1]
    assert (child.returncode, summary("rtd.h5")["status"]) == (130, "interrupted")
    reached = summary("rtd.h5")["time_fs"]
    call(*ENDLESS, f"--set=time.duration={reached + 20}", "--resume")
    with open_result("rtd.h5") as result:
        time = result["time"]
    assert time[-1] == pytest.approx(reached + 20)
    assert np.diff(time[:-1]) == pytest.approx(time[1])


@pytest.mark.parametrize(
    "extra",
    [
        (),
        (
            "--set=scattering.relaxation_time=80",
            "--set=device.area=1",
            "--set=circuit.inductance=1e-13",
        ),
    ],
)
def test_a_finished_run_is_extended_as_if_it_had_never_stopped(extra):
    call(*ENDLESS, *extra, "--set=time.duration=130", "-o", "whole.h5")
    for duration in (73.3, 130, 130):
        call(*ENDLESS, *extra, f"--set=time.duration={duration}", "--resume")
    assert kills.largest_difference(Path("whole.h5"), Path("rtd.h5")) <= 1e-10


@pytest.mark.long
def test_a_killed_sweep_keeps_its_finished_points():
    sweep = ("sweep", RTD, DRAFT, "--to=0.3", "--step=0.02")
    call(*sweep, "-o", "whole.h5")
    with launch(*sweep) as child:
        wait_until(lambda: rows_so_far("rtd.h5", "point") >= 3)
        child.kill()
    assert summary("rtd.h5")["status"] == "interrupted"
    saved = summary("rtd.h5")["rows"]["point"]
    to_do = int(call(*sweep, "--resume").stderr.split(" to do")[0].split()[-1])
    assert 16 - saved <= to_do <= 17 - saved
    assert kills.largest_difference(Path("whole.h5"), Path("rtd.h5")) <= 1e-10


def test_nothing_is_replaced_or_resumed_by_mistake():
    call("run", RTD, *BRIEF)
    before = Path("rtd.h5").read_bytes()
    assert "--force" in refusal("run", RTD, *BRIEF)
    changed = refusal("run", RTD, *BRIEF, "--resume", "--set=device.layers.well.thickness=5")
    assert "device.layers.well.thickness was 4.0 and is now 5.0" in changed
    assert "time.duration" in refusal("run", RTD, *BRIEF, "--resume", "--set=time.duration=5")
    assert "wigner run" in refusal("sweep", RTD, "--to=1", "--step=1", "--resume")
    refusal("run", RTD, "--force", "--set=output.snapshot_interval=0", "--set=time.duration=1e6")
    assert Path("rtd.h5").read_bytes() == before


@pytest.mark.parametrize("output", ["missing/out.h5", ".", "mine.toml"])
def test_places_that_cannot_hold_a_result(output):
    assert "-o" in refusal("run", RTD, *BRIEF, "--force", "-o", output)


@pytest.mark.parametrize("writes", [5, 300])
def test_a_full_disk_is_explained_and_the_checkpoint_kept(writes, monkeypatch):
    run = (*ENDLESS, "--set=time.duration=200", "--set=output.checkpoint_interval=5")
    call(*run, "-o", "whole.h5")
    real, allowed = container._write_all, iter(range(writes))

    def filling(file, data):
        if next(allowed, None) is None:
            raise OSError(errno.ENOSPC, "No space left on device")
        real(file, data)

    with monkeypatch.context() as patch:
        patch.setattr(container, "_write_all", filling)
        assert "disk is full" in call(*run, status=1).stderr
    assert Path("rtd.h5.checkpoint").exists() == (writes > 5)
    assert ("from the beginning" in call(*run, "--resume").stderr) == (writes == 5)
    assert kills.largest_difference(Path("whole.h5"), Path("rtd.h5")) <= 1e-10


@pytest.mark.long
def test_memory_does_not_grow_with_the_output():
    def peak(duration):
        tracemalloc.start()
        call(
            *ENDLESS,
            "--force",
            f"--set=time.duration={duration}",
            "--set=output.snapshot_interval=1",
        )
        used = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return used

    peak(5)
    assert peak(600) < 1.1 * peak(60)
    assert Path("rtd.h5").stat().st_size > 3e6
