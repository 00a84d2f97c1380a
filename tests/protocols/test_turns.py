"""Threads wake, and use the board, in one order: the same every time, and under both hosts."""

import sys

import pytest

from vdev.protocols._host.hosts import host_of_device
from vdev.testing._sweep.scenario import ScenarioRunner

from running import PROGRAMS, compile_c, python, run, sh

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="/dev/i2c-N needs Linux")

# Each thread writes its number to R_PWM.
PRELUDE = """
import fcntl, os, queue, threading, time
fd = os.open("/dev/i2c-1", os.O_RDWR)
fcntl.ioctl(fd, 0x0703, 0x32)
lock, go = threading.Lock(), threading.Event()
def write(number):
    os.write(fd, bytes([2, number]))
def start(job):
    threads = [threading.Thread(target=job, args=[number]) for number in (1, 2, 3)]
    for thread in threads:
        thread.start()
    return threads
def join(threads):
    for thread in threads:
        thread.join()
"""
WAKE_TOGETHER = """
def job(number):
    # The last to be created is the first to begin its long sleep.
    time.sleep((4 - number) / 4)
    time.sleep(number / 4)
    with lock:
        write(number), write(number)
join(start(job))
"""
START_TOGETHER = """
def job(number):
    sum(range((3 - number) * 100_000))
    write(number), write(number)
join(start(job))
"""
QUEUE = """
def job(number):
    if number == 1:
        while item := items.get():
            write(item)
items = queue.Queue()
threads = start(job)
for item in (1, 1, 2, 2, 3, 3, 0):
    items.put(item)
join(threads)
"""
RELEASED_TOGETHER = """
def job(number):
    go.wait()
    write(number)
threads = start(job)
time.sleep(1)
go.set()
join(threads)
"""
SHARED_EVENT = """
def job(number):
    while not go.wait(number):
        write(number)
threads = start(job)
time.sleep(6.5)
go.set()
join(threads)
"""
POLLER = """
def job(number):
    while number == 1 and not go.is_set():
        write(1)
threads = start(job)
time.sleep(0.01)
write(2)
go.set()
join(threads)
"""


def written(board):
    return [transfer.messages[0].data[1] for transfer in board.transfers()]


@pytest.fixture(params=["vdev run", "vdev_host"])
def drive(request):
    """Runs a driver, and gives the board and whether the host said that threads raced."""

    def under_run(code):
        result = python(f" pass{PRELUDE}{code}")
        assert result.lines == []
        return result.board, any("may not repeat" in note for note in result.notes)

    def under_host(code):
        board = request.getfixturevalue("vdev_host")
        exec(PRELUDE + code, {"__name__": "driver"})
        return board, any("may not repeat" in each for each in host_of_device().clock.doubts())

    return under_run if request.param == "vdev run" else under_host


@pytest.mark.parametrize(
    "code", [WAKE_TOGETHER, START_TOGETHER, QUEUE], ids=["wake", "start", "queue"]
)
def test_threads_go_one_at_a_time_in_the_order_of_their_creation(drive, code):
    board, raced = drive(code)
    assert (written(board), raced) == ([1, 1, 2, 2, 3, 3], False)


def test_timeouts_on_one_event_come_in_their_order(drive):
    """Each write makes its thread's next timeout a little later."""
    board, raced = drive(SHARED_EVENT)
    assert (written(board), raced) == ([1, 2, 1, 3, 1, 2, 1, 1, 3, 2, 1], False)


def test_threads_that_an_event_releases_together_are_said_to_race(drive):
    board, raced = drive(RELEASED_TOGETHER)
    assert (written(board), raced) == ([1, 2, 3], True)


def test_a_sweep_under_vdev_host_passes_that_on(vdev_host):
    def scenario(board):
        exec(PRELUDE + RELEASED_TOGETHER, {"__name__": "driver"})

    record = ScenarioRunner(scenario, None, (), 60).clean_run()
    assert ["may not repeat" in doubt for doubt in record.doubts] == [True]


def test_a_thread_that_always_uses_the_board_keeps_no_sleeper_waiting(drive):
    board, raced = drive(POLLER)
    own = board.transfers()[written(board).index(2)]
    assert (0.01 <= own.time < 0.017, raced) == (True, False)


@pytest.mark.parametrize("case", ["start", "sleep", "timerfd"])
def test_c_threads_that_share_a_mutex(tmp_path, case):
    result = run(compile_c(PROGRAMS / "turns.c", tmp_path / "turns"), case)
    assert (result.lines, written(result.board), result.notes) == ([], [1, 1, 2, 2, 3, 3], [])


def test_processes_that_start_together():
    result = sh("for n in 1 2 3; do i2cset -y 1 0x32 2 $n & done; wait")
    assert (result.lines, written(result.board), result.notes) == ([], [1, 2, 3], [])


def test_with_system_calls_caught_sleepers_wake_in_order(tmp_path):
    result = run(compile_c(PROGRAMS / "turns.c", tmp_path / "turns", "-static"), "sleep")
    assert (result.lines, written(result.board), result.notes) == ([], [1, 1, 2, 2, 3, 3], [])


def test_with_system_calls_caught_threads_that_run_at_once_are_said_to_race(tmp_path):
    result = run(compile_c(PROGRAMS / "turns.c", tmp_path / "turns", "-static"), "race")
    assert (result.lines, ["may not repeat" in note for note in result.notes]) == ([], [True])
