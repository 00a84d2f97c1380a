"""`vdev_host` beside tools that also replace functions, each order in a pytest run of its own."""

import os
import pickle
import subprocess
import sys
import threading
import time
from copy import deepcopy
from functools import wraps
from os.path import exists

import pytest

from vdev.protocols._host.diversion import diverted

PRELUDE = """
import asyncio, datetime, io, os, pathlib, selectors, sys, threading, time
import freezegun, pytest, smbus2, time_machine, vdev

pytestmark = pytest.mark.vdev("lp5521", strict=True)
DATE = 1_600_000_000

def state():
    functions = [os.open, io.open, os.path.exists, pathlib.Path.exists, threading.Thread.start]
    functions += [time.time, time.sleep, time.monotonic, selectors.DefaultSelector.select]
    return [(each, type(each), getattr(each, "__code__", None)) for each in functions]

def drive(board, kind=smbus2.SMBus):
    with kind(1) as bus:
        bus.write_byte_data(0x32, 0, 0x40)
        time.sleep(3600)
        bus.write_byte_data(0x32, 0, 0xC0)
    assert board.now == pytest.approx(3600, abs=0.01)

@pytest.fixture(autouse=True)
def nothing_is_left():
    before = state()
    yield
    assert state() == before
    assert not os.path.exists("/dev/i2c-1")
    assert time.time() > DATE + 10**8

@pytest.fixture
def travelling():
    with time_machine.travel(DATE, tick=False):
        yield

@pytest.fixture
def frozen():
    with freezegun.freeze_time(datetime.datetime.fromtimestamp(DATE, datetime.UTC)):
        yield

@pytest.fixture
def no_sleep(monkeypatch):
    monkeypatch.setattr(time, "sleep", lambda seconds: None)
"""

LAST = """
def test_a_later_test_has_its_board_and_its_clocks(vdev_host):
    began = time.time()
    drive(vdev_host)
    assert time.time() - began == pytest.approx(3600, abs=0.01)
"""

DATES = """
def test_{first}_then_{second}({first}, {second}):
    drive(vdev_host)
    assert time.time() == datetime.datetime.now(datetime.UTC).timestamp() == DATE
"""

MORE_DATES = """
def test_travel_within_a_test(vdev_host):
    with time_machine.travel(DATE, tick=False):
        began = time.clock_gettime(time.CLOCK_MONOTONIC)
        drive(vdev_host)
        assert time.clock_gettime(time.CLOCK_MONOTONIC) - began > 3599
        assert time.clock_gettime(time.CLOCK_REALTIME) == DATE
    assert time.time() > DATE + 10**8

def test_travel_that_outlasts_the_board(time_machine, vdev_host):
    time_machine.move_to(DATE)
    assert DATE <= time.time() < DATE + 600

def test_asyncio_under_freezegun(vdev_host):
    with freezegun.freeze_time("2020-01-01", real_asyncio=True):
        asyncio.run(asyncio.sleep(3600))
    assert vdev_host.now == pytest.approx(3600, abs=0.01)
"""

MOCKS = """
def test_a_suites_mock_of_sleep(no_sleep, vdev_host):
    drive(vdev_host)

def test_patches_that_outlast_the_board(no_sleep, vdev_host, monkeypatch):
    monkeypatch.setattr(os.path, "exists", os.path.lexists)
    monkeypatch.setattr(threading.Thread, "start", print)
    monkeypatch.setattr(time, "sleep", print)

def test_patches_that_end_first(no_sleep, vdev_host, monkeypatch):
    monkeypatch.undo()
    drive(vdev_host)
"""

FAKE_FILES = """
def test_fake_files_first(fs, vdev_host):
    drive(vdev_host, vdev.SMBus)

def test_fake_files_second(vdev_host, fs):
    drive(vdev_host, vdev.SMBus)

@pytest.mark.parametrize("fs", [[["smbus2.smbus2"]]], indirect=True)
def test_a_module_that_sees_the_real_files(fs, vdev_host):
    drive(vdev_host)

def test_a_hidden_device(fs, vdev_host):
    drive(vdev_host)
"""

FORK = """
def test_a_fork(vdev_host):
    import atexit
    if not (child := os.fork()):
        atexit._run_exitfuncs()
        os._exit(0)
    os.waitpid(child, 0)
"""

LOST_WRITE = """
def test_a_write_that_is_not_diverted(vdev_host):
    os.writev(os.open("/dev/i2c-1", os.O_RDWR), [bytes([0, 0x40])])
"""

DOUBTS = """
def test_threads_that_race(vdev_host):
    go = threading.Event()
    def write():
        go.wait()
        vdev_host.write(0x32, [2, 1])
    threads = [threading.Thread(target=write) for _ in range(2)]
    for thread in threads:
        thread.start()
    time.sleep(1)
    go.set()
    for thread in threads:
        thread.join()

def test_one_thread_off_linux(vdev_host, monkeypatch):
    monkeypatch.setattr(sys, "platform", "darwin")
    drive(vdev_host)

def test_two_threads_off_linux(vdev_host, monkeypatch):
    monkeypatch.setattr(sys, "platform", "darwin")
    thread = threading.Thread(target=drive, args=[vdev_host])
    thread.start()
    thread.join()
"""


def run_tests(folder, tests):
    (folder / "test_it.py").write_text(PRELUDE + tests + LAST)
    command = [sys.executable, "-m", "pytest", "-q", "-p", "no:hypothesispytest"]
    result = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=120)
    return result.stdout + result.stderr


@pytest.mark.parametrize("tool", ["travelling", "frozen"])
def test_a_tool_sets_the_date_and_sleeps_still_move_the_board(tmp_path, tool):
    orders = [(tool, "vdev_host"), ("vdev_host", tool)]
    tests = "".join(DATES.format(first=first, second=second) for first, second in orders)
    assert "\n6 passed in" in run_tests(tmp_path, tests + MORE_DATES)


def test_monkeypatch_in_any_order(tmp_path):
    assert "\n4 passed in" in run_tests(tmp_path, MOCKS)


def test_pyfakefs_in_any_order(tmp_path):
    printed = run_tests(tmp_path, FAKE_FILES)
    assert "\n1 failed, 4 passed in" in printed
    assert "pyfakefs hides /dev/i2c-1" in printed


def test_a_passing_test_warns_of_a_race_and_of_an_inexact_verdict(tmp_path):
    printed = run_tests(tmp_path, DOUBTS)
    assert "\n4 passed, 2 warnings in" in printed
    race, inexact = printed.split("test_it.py::test_two_threads_off_linux")
    assert "PytestWarning: vdev: this run may not repeat" in race
    assert "PytestWarning: vdev: the verdict on timing is inexact" in inexact


def test_a_write_that_missed_the_board_is_an_error_of_that_test_alone(tmp_path):
    printed = run_tests(tmp_path, LOST_WRITE)
    assert "\n2 passed, 1 error in" in printed
    assert "did not reach the board" in printed


def test_a_forked_child_that_exits_leaves_the_parent_its_device(tmp_path):
    assert "\n2 passed" in run_tests(tmp_path, FORK)


def test_a_diverted_built_in_is_still_itself(vdev_host):
    assert os.open in os.supports_dir_fd
    assert pickle.loads(pickle.dumps(time.monotonic)) is time.monotonic
    assert deepcopy(time.sleep) is time.sleep
    assert (time.sleep.__module__, time.sleep.__doc__[:5]) == ("time", "sleep")


def test_a_python_function_is_diverted_under_every_name(vdev_host):
    assert exists("/dev/i2c-1")  # noqa: PTH110


def test_a_function_that_another_tool_has_wrapped_keeps_its_closure():
    name_of = threading.Thread.__repr__

    @wraps(name_of)
    def wrapper(thread, *, suffix="!"):
        return name_of(thread) + suffix

    class Owner:
        describe = staticmethod(wrapper)

    thread = threading.current_thread()
    with diverted([(Owner, "describe", lambda real, thread: real(thread).upper())]):
        assert wrapper(thread) == f"{thread!r}!".upper()
    assert wrapper(thread) == f"{thread!r}!"
