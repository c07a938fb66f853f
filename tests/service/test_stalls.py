"""A stuck process is told from a slow one. The clock is made up, and so is what processes use."""

import subprocess
import sys

import psutil
import pytest

from testing.waiting import eventually
from worker import _stalls
from worker._stalls import Usage, Watchdog, usage_of


@pytest.fixture
def watch(monkeypatch):
    """Watch for so many seconds a process that uses this much in each. Returns the last verdict."""
    clock, used = [0], [0, 0, 0]
    monkeypatch.setattr(_stalls, "monotonic", lambda: clock[0])
    watchdog = Watchdog(idle_limit=20, busy_limit=100)

    def run(seconds, cpu=0.0, read=0, written=0, stopped=False, then_step=False, tick=1):
        for _ in range(0, seconds, tick):
            clock[0] += tick
            used[:] = used[0] + cpu, used[1] + read, used[2] + written
            watchdog.sample(Usage(*used, stopped))
        if then_step:
            watchdog.progressed()
        return watchdog.stall

    return run


def test_a_process_that_waits_for_nothing_stalls_and_can_recover(watch):
    assert watch(19, cpu=0.001) is None
    assert watch(1, cpu=0.001) == (20, "its process neither computes nor reads or writes", True)
    assert watch(1, cpu=0.5) is None


def test_one_stopped_rank_stalls_a_job_whose_others_spin(watch):
    assert "stopped" in watch(5, cpu=1, stopped=True).cause


def test_long_steps_raise_the_limit_for_a_process_that_spins(watch):
    assert watch(90, cpu=0.1, then_step=True) is None
    assert watch(449, cpu=1) is None
    assert not watch(1, cpu=1).is_idle


def test_a_slow_download_and_a_machine_that_slept_are_no_stalls(watch):
    assert watch(1000, written=20_000) is None
    assert watch(5000, tick=5000) is None


def test_usage_counts_the_children_of_a_process():
    child = "import time\nwhile time.process_time() < 0.2: pass\ninput()"
    parent = f"import subprocess, sys; subprocess.run([sys.executable, '-c', {child!r}])"
    with subprocess.Popen([sys.executable, "-c", parent], stdin=subprocess.PIPE) as process:
        eventually(lambda: usage_of(process.pid).cpu_seconds >= 0.2)
        assert not usage_of(process.pid).is_stopped
        [rank] = psutil.Process(process.pid).children()
        rank.suspend()
        eventually(lambda: usage_of(process.pid).is_stopped)
        rank.kill()
