"""Threads, processes and timed waits on the manual clock."""

import subprocess

import pytest

from vdev._simulation.layout import make_layout
from vdev._values.time import to_fs
from vdev.protocols._run.board.own_board import OwnBoard
from vdev.protocols._run.time import computing

from running import python, run, sh
from support import VDEV, need, rules

OMITS_A_DELAY = """
        import fcntl, os, threading, time
        def busy():
            while True: pass
        def ticker():
            while True: time.sleep(0.001)
        def spinner():
            while True: time.monotonic()
        for work in {threads}:
            threading.Thread(target=work, daemon=True).start()
        fd = os.open("/dev/i2c-1", os.O_RDWR)
        fcntl.ioctl(fd, 0x0703, 0x32)
        os.write(fd, b"\\0\\x40")
        {between}
        os.write(fd, b"\\0\\xc0")
"""


@pytest.fixture
def impatient(monkeypatch):
    """Spares a test the seconds for which a thread may compute before the clock moves anyway."""
    monkeypatch.setattr(computing, "_PATIENCE_NS", 50_000_000)
    monkeypatch.setattr(computing, "_ENDLESS_NS", 200_000_000)


def test_every_kind_of_wait_takes_its_time_on_the_board_and_none_on_the_wall(built):
    result = run(built("waits.c"))
    took = dict(line.split() for line in result.lines)
    assert (len(took), set(took.values()), result.notes) == (26, {"60.000"}, [])
    assert result.board.now == pytest.approx(26 * 60, abs=0.01)


@pytest.mark.parametrize("case", ["compute", "overruns", "stopped -static", "shared -static"])
def test_signals_come_at_their_time_and_cut_no_other_wait_short(built, case):
    name, *flags = case.split()
    result = run(built("signals.c", *flags), name)
    assert (result.lines, result.notes, round(result.board.now, 2)) == ([], [], 100)


def test_a_loop_that_spins_until_an_alarm_ends_and_is_told_why_it_is_slow(built, impatient):
    result = run(built("signals.c"), "spin")
    assert (result.lines, round(result.board.now, 2)) == ([], 0.3)
    assert ["call pause()" in note for note in result.notes] == [True]


def test_the_same_loop_with_the_advised_pause_takes_no_time(built):
    result = run(built("signals.c"), "pause")
    assert (result.lines, result.notes, round(result.board.now, 2)) == ([], [], 100)


def test_a_cpp_future(built):
    result = run(built("future.cpp"))
    assert (result.lines, round(result.board.now)) == ([], 7200)


def test_sleeps_of_threads_and_processes_overlap():
    code = """
        import asyncio, subprocess, threading, time
        began = time.monotonic()
        def sleep(seconds):
            time.sleep(seconds)
            print(round(time.monotonic() - began))
        child = subprocess.Popen(["sleep", "500"])
        for seconds in (300, 100, 200):
            threading.Thread(target=sleep, args=[seconds]).start()
        asyncio.run(asyncio.sleep(600))
        print(child.poll(), threading.Event().wait(100))
        sleep(0)
    """
    assert python(code).lines == ["100", "200", "300", "0 False", "700"]


def test_an_orphan_keeps_its_place_in_time():
    assert sh("( (sleep 1; echo first) & ); sleep 2; echo second").lines == ["first", "second"]


def test_timeout_ends_a_command_at_its_board_time():
    result = sh(f"{need('timeout')} 600 sleep 9999 || echo $?")
    assert (result.lines, round(result.board.now)) == (["124"], 600)


@pytest.mark.parametrize("threads", ["[busy]", "[ticker]", "[spinner]", "[busy, ticker]"])
def test_another_thread_does_not_hide_a_missing_delay(threads):
    result = python(OMITS_A_DELAY.format(threads=threads, between="sum(range(10**5))"))
    assert (result.lines, rules(result.board)) == ([], ["enable-write-too-soon"])


def test_a_sleeper_wakes_beside_a_thread_that_never_blocks_and_its_delay_is_exact(impatient):
    result = python(OMITS_A_DELAY.format(threads="[busy]", between="time.sleep(600)"))
    assert (result.lines, result.notes, round(result.board.now)) == ([], [], 600)


def test_so_does_a_thread_that_spins_on_the_clock(impatient):
    spin = "end = time.monotonic() + 0.02\n        while time.monotonic() < end: pass"
    result = python(OMITS_A_DELAY.format(threads="[busy]", between=spin))
    assert (result.lines, result.notes, rules(result.board)) == ([], [], [])


def test_time_that_passed_while_the_driver_computed_makes_the_verdict_inexact(impatient):
    compute = "end = time.process_time() + 0.2\n        while time.process_time() < end: pass"
    result = python(OMITS_A_DELAY.format(threads="[ticker]", between=compute))
    assert (result.lines, "inexact" in result.notes[0]) == ([], True)


def test_a_parent_that_polls_does_not_use_up_its_timeout_while_its_child_computes():
    code = """
        import subprocess, sys
        child = "import time\\nwhile time.process_time() < 0.2: pass"
        print(subprocess.run([sys.executable, "-S", "-c", child], timeout=0.05).returncode)
    """
    assert python(code).lines == ["0"]


def test_the_clock_reads_within_pythons_locks_are_not_taken_for_spinning():
    code = """
        import threading
        for _ in range(10_000):
            with threading.Lock(): pass
    """
    result = python(code)
    assert (result.lines, result.board.now < 1e-3) == ([], True)


def test_a_delay_that_spins_on_processor_time_makes_the_verdict_inexact(built):
    result = run(built("device.c"), "delay", "clock")
    assert (result.lines, ["processor time" in note for note in result.notes]) == ([], [True])


def test_a_busy_wait_is_not_taken_for_endless_computing(impatient):
    spin = "import time\n end = time.monotonic() + 1\n while time.monotonic() < end: pass"
    result = python(f" {spin}\n print('done')", duration=2)
    assert (result.lines, result.notes) == (["done"], [])


def test_a_loop_that_spins_on_the_clock_ends(built):
    result = run(built("device.c"), "delay", "spin")
    assert (result.lines, rules(result.board)) == ([], [])
    assert result.board.now == pytest.approx(5.2e-3, abs=1e-4)


@pytest.mark.parametrize(
    "client",
    [
        "with vdev.connect() as board:\n  for _ in range(50): board.advance(0.01), board.info",
        "with vdev.connect(timeout=None) as board:\n  for _ in range(50): board.advance(0.01)",
        "async def main():\n  async with vdev.open_board() as board: await board.advance(0.5)\n"
        " import trio; trio.run(main)",
    ],
    ids=["poll", "recv", "epoll"],
)
def test_the_clock_stands_while_a_client_of_the_board_waits_for_its_reply(client):
    code = f" import time, vdev; began = time.time()\n {client}\n print(time.time() - began)"
    [took] = python(code, duration=100).lines
    assert float(took) == pytest.approx(0.5, abs=0.01)


@pytest.mark.parametrize(
    ("script", "is_inexact"),
    [("head -c 62000 /dev/zero; sleep 600", False), ("timeout 0.1 yes || true", True)],
    ids=["nearly full", "blocked"],
)
def test_output_that_is_read_only_after_the_end_does_not_stop_the_clock(script, is_inexact):
    command = [*VDEV, "run", "--clock=manual", "sh", "-c", script]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        assert process.wait(30) == 0
        assert (b"output was not read" in process.stderr.read()) == is_inexact


# The duration.


@pytest.mark.parametrize(
    "script",
    [
        "while true; do sleep 7; done",
        "true",
        "(sleep 9999 &)",
        "exec tail -f /dev/null",
        "while true; do :; done",
    ],
)
def test_the_board_runs_for_exactly_the_duration(impatient, script):
    result = sh(script, duration=60)
    assert (result.lines, result.board.now) == ([], 60)
    assert any("inexact" in note for note in result.notes) == (":;" in script)
    assert any("before the program had" in note for note in result.notes) == (
        "true;" in script or "tail" in script
    )


def test_a_client_that_moves_the_clock_itself_is_ended_at_the_duration():
    code = """
        import os, vdev
        print(os.environ["VDEV_UNTIL_NS"], os.environ["VDEV_GPIO"], flush=True)
        board = vdev.connect()
        while True:
            board.advance(0.7)
    """
    result = python(code, duration=5, gpio=["17=0x32.en", "pa5=lp5521.INT"])
    assert (result.lines, result.board.now) == (["5000000000 17=lp5521.EN,PA5=lp5521.INT"], 5)


@pytest.mark.parametrize("options", ["", "timestamp=0"])
def test_a_client_that_only_transfers_is_ended_at_the_duration(options):
    code = f"""
        import vdev
        board = vdev.connect()
        for level in range(256):
            board.transfer(vdev.Write(0x32, [0x02, level]), {options})
    """
    # A write of 29 bits takes 72.5 us, so the third is the last to begin within 200 us.
    assert python(code, duration=200e-6).board["lp5521"].peek("R_PWM") == 2


@pytest.mark.parametrize("begin", [lambda board: board.bus_start(0x32), lambda board: board.scan()])
def test_no_transfer_of_any_kind_begins_after_the_duration(begin):
    ends = []
    with OwnBoard(make_layout(["lp5521"]), "manual") as own:
        own.end_at(to_fs(0.001), lambda: ends.append(True))
        with own.lend()() as client:
            client.advance(0.001)
            with pytest.raises(ConnectionError):
                begin(client)
    assert ends == [True]


def test_a_killed_programs_output_is_not_lost(monkeypatch):
    monkeypatch.delenv("PYTHONUNBUFFERED", raising=False)
    code = " import ctypes, time; print(1); ctypes.CDLL(None).puts(b'2'); time.sleep(9)"
    assert python(code, duration=1).lines == ["1", "2"]


def test_a_program_that_fails_before_the_duration_keeps_its_status():
    result = sh("sleep 1; exit 3", duration=60)
    assert (result.status, round(result.board.now)) == (3, 1)


def test_on_the_realtime_clock_too():
    result = sh("sleep 9999", clock="realtime", duration=0.2)
    assert (result.lines, 0.2 <= result.board.now < 60) == ([], True)
