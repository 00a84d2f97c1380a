"""A driver's sleeps and clocks under `vdev_host`. This module plays the driver."""

import asyncio
import queue
import select
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from time import monotonic
from time import sleep as pause

import _pytest.timing
import pytest

import vdev
from vdev.protocols._host.hosts import host_of_device
from vdev.testing import assert_led_blinks, assert_led_reaches, wait_for_pin

from support import rules, run_programs, start_lp5521

HOUR = 3600


def with_a_default(seconds, sleep=time.sleep):
    sleep(seconds)


class Driver:
    delay = staticmethod(time.sleep)


def on_a_queue(seconds):
    with pytest.raises(queue.Empty):
        queue.Queue().get(timeout=seconds)


def in_a_pool(seconds):
    with ThreadPoolExecutor() as pool:
        pool.submit(time.sleep, seconds).result()


def on_a_timer(seconds):
    timer = threading.Timer(seconds, bool)
    timer.start()
    timer.join()


@pytest.mark.parametrize(
    "sleep",
    [
        lambda seconds: time.sleep(seconds),
        pause,
        with_a_default,
        Driver.delay,
        partial(time.sleep),
        threading.Event().wait,
        on_a_queue,
        in_a_pool,
        on_a_timer,
        lambda seconds: select.select([], [], [], seconds),
        lambda seconds: asyncio.run(asyncio.sleep(seconds)),
    ],
)
def test_every_way_to_sleep_moves_the_board_and_every_clock(vdev_host, sleep):
    clocks = [time.time, monotonic, time.perf_counter]
    clocks += [lambda: time.time_ns() / 1e9, partial(time.clock_gettime, time.CLOCK_MONOTONIC)]
    before = [clock() for clock in clocks]
    sleep(HOUR)
    assert vdev_host.now == pytest.approx(HOUR, abs=1e-6)
    assert [clock() - then for clock, then in zip(clocks, before, strict=True)] == (
        pytest.approx([HOUR] * len(clocks), abs=1e-5)
    )


def test_pytest_and_subprocesses_keep_wall_time(vdev_host):
    began = _pytest.timing.Instant()
    pause(HOUR)
    subprocess.run([sys.executable, "-c", "import time; time.sleep(0.1)"], timeout=60, check=True)
    assert (vdev_host.now, began.elapsed().seconds < HOUR / 2) == (HOUR, True)


def test_without_the_fixture_sleep_is_the_built_in_one():
    assert (pause.__self__, monotonic.__self__) == (time, time)


def test_bad_arguments_fail_as_they_always_do(vdev_host):
    for seconds, error in ((-1, ValueError), ("1", TypeError), (float("nan"), ValueError)):
        with pytest.raises(error):
            pause(seconds)


def test_a_loop_on_the_clock_ends_and_the_clock_never_goes_back(vdev_host):
    deadline = monotonic() + 0.05
    while monotonic() < deadline:
        pass
    assert 0.05 <= vdev_host.now < 0.051
    vdev_host.reset()
    assert monotonic() >= deadline


def test_sleeps_of_threads_overlap_and_end_in_order(vdev_host):
    woken, lock = [], threading.Lock()

    def nap(seconds):
        pause(seconds)
        with lock:
            pause(1)
            woken.append(vdev_host.now)

    threads = [threading.Thread(target=nap, args=[each]) for each in (30, 10, 20, 10)]
    for thread in threads:
        thread.start()
    threads[0].join(timeout=15)
    assert (vdev_host.now, woken) == (15, [11, 12])
    for thread in threads:
        thread.join()
    assert woken == [11, 12, 21, 31]


@pytest.fixture
def in_background(vdev_host):
    stop, threads = threading.Event(), []

    def repeat(action, period):
        def loop():
            while not stop.wait(period):
                action()

        threads.append(threading.Thread(target=loop))
        threads[-1].start()

    yield repeat
    stop.set()
    for thread in threads:
        thread.join()


def test_a_sleeping_thread_does_not_hide_a_missing_delay(vdev_host, in_background):
    in_background(bool, 0.001)
    for _ in range(20):
        pause(0.0025)
        vdev_host.write(0x32, [0, 0x40])
        sum(range(20_000))
        vdev_host.write(0x32, [0, 0xC0])
    assert rules(vdev_host) == ["enable-write-too-soon"] * 20


def compute(seconds):
    end = time.thread_time() + seconds
    while time.thread_time() < end:
        pass


def test_a_short_computation_beside_a_sleeper_is_no_delay(vdev_host, in_background):
    in_background(bool, 0.001)
    vdev_host.write(0x32, [0, 0x40])
    compute(0.06)
    vdev_host.write(0x32, [0, 0xC0])
    assert rules(vdev_host) == ["enable-write-too-soon"]


@pytest.mark.filterwarnings("ignore:vdev. the verdict on timing is inexact")
@pytest.mark.parametrize("delay", [0, 0.001])
def test_time_that_a_long_computation_lets_pass_is_told(vdev_host, in_background, delay):
    in_background(bool, 0.001)
    vdev_host.write(0x32, [0, 0x40])
    while vdev_host.now < 0.001:
        compute(0.01)
    if delay:
        pause(delay)
    vdev_host.write(0x32, [0, 0xC0])
    doubts = host_of_device().clock.doubts()
    assert any("may hide a missing delay" in each for each in doubts) == (not delay)


@pytest.mark.parametrize("has_thread", [False, True])
def test_a_callback_may_sleep_and_use_the_bus(vdev_host, in_background, has_thread):
    interrupts = []

    def on_edge(edge):
        if not edge.level:
            pause(0.001)
            interrupts.append(vdev_host.write_read(0x32, [0x0C], 1)[0] & 0b111)

    vdev.assemble("wait 100\nend I").load(vdev_host["lp5521"])
    if has_thread:
        in_background(bool, 0.3)
    with vdev_host.watch("pin", callback=on_edge):
        pause(1)
    assert interrupts == [0b100]  # R_INT


def test_a_thread_that_never_blocks_does_not_stop_a_sleeper(vdev_host):
    done = []
    thread = threading.Thread(target=lambda: done.append(pause(0.001)))
    thread.start()
    while not done:
        pass
    assert vdev_host.now == 0.001


def test_a_drivers_thread_acts_while_an_assertion_waits(vdev_host, in_background):
    chip = vdev_host["lp5521"]
    start_lp5521(vdev_host)
    vdev_host.write(0x32, [1, 0x30])
    in_background(lambda: vdev_host.write(0x32, [2, 255 - chip.peek("R_PWM")]), 0.25)
    assert assert_led_reaches(chip, "R", duty=1, within=1) == pytest.approx(0.25, abs=0.001)
    assert_led_blinks(chip, "R", period=0.5, duty=0.5)


def test_waits_for_a_pin_stop_at_its_edge_among_sleepers(vdev_host, in_background):
    in_background(bool, 0.1)
    start_lp5521(vdev_host)
    began = run_programs(vdev_host, r="5000d000", g="7f00e0005000")
    assert vdev_host.wait_for_pins("lp5521.INT", 0.05) == []
    (edge,) = vdev_host.wait_for_pins({"lp5521.INT": False}, 1)
    assert edge.time == vdev_host.now == pytest.approx(began + 0.25, abs=0.001)
    assert wait_for_pin(vdev_host["lp5521"], "INT", False, within=1) == 0
