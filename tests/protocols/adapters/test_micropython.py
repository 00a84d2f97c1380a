"""The same firmware on MicroPython's unix port, and under CPython in a test."""

import runpy
import subprocess
import sys
import time
from pathlib import Path

import pytest

import vdev
from vdev.testing import assert_led_blinks

from support import ROOT, VDEV, run_vdev

EVERYTHING = Path(__file__).with_name("firmware") / "everything.py"
EXAMPLE = ROOT / "examples" / "micropython" / "main.py"
GPIO = ["4=lp5521.EN", "5=lp5521.INT", "6=lp5521.GPO"]
BOARD = ["--chip", "lp5521", *(f"--gpio={each}" for each in GPIO)]

START = """
import time
from machine import I2C, Pin, Timer
i2c = I2C(0)
i2c.writeto(0x32, b"\\x08\\x19")
i2c.writeto(0x32, b"\\x00\\x40\\x30")
"""
BLINK = f"""{START}
levels = [0, 255]
def toggle(timer):
    levels.reverse()
    i2c.writeto_mem(0x32, 2, bytes(levels[:1]))
Timer(period=250, callback=toggle)
"""
WAIT_FOR_INT = f"""{START}
for data in (b"\\x01\\x10", b"\\x10\\x50\\x00\\xd0\\x00", b"\\x01\\x20", b"\\x00\\x60"):
    time.sleep_ms(1)
    i2c.writeto(0x32, data)
began, seen = time.ticks_ms(), []
"""

pytestmark = pytest.mark.vdev("lp5521", gpio=GPIO, strict=True)


@pytest.fixture
def micropython(monkeypatch):
    """CPython with MicroPython's modules, which other tests must not find."""
    before = set(sys.modules)
    monkeypatch.delitem(sys.modules, "micropython", raising=False)
    monkeypatch.syspath_prepend(EXAMPLE.parent)
    vdev.install_micropython()
    yield
    for name in {"machine", "micropython", "utime", "ustruct", "lp5521"} - before:
        sys.modules.pop(name, None)


def firmware(tmp_path, text, *options):
    (tmp_path / "main.py").write_text(text)
    return run_vdev("firmware", *BOARD, *options, tmp_path / "main.py")


@pytest.mark.filterwarnings("ignore:This test started")
@pytest.mark.parametrize(
    ("program", "printed"), [(EVERYTHING, "all is well\n"), (EXAMPLE, "finished after 250 ms\n")]
)
def test_firmware_runs_alike_on_both(micropython, vdev_host, capsys, tmp_path, program, printed):
    with vdev.Recorder(vdev_host, capture=tmp_path / "cpython.i2c"):
        runpy.run_path(str(program))
    result = run_vdev("firmware", *BOARD, "--strict", "--record", tmp_path / "unix.i2c", program)
    assert (result.returncode, result.stdout, capsys.readouterr().out) == (0, printed, printed)
    unix, cpython = ((tmp_path / name).read_text() for name in ("unix.i2c", "cpython.i2c"))
    assert "0x32" in unix
    assert unix == cpython


def test_a_timer_rings_while_the_test_waits(micropython, vdev_host):
    exec(BLINK, {})
    assert_led_blinks(vdev_host["lp5521"], "R", period=0.5, duty=0.5)


def test_a_timers_period_counts_ticks_of_tick_hz(micropython, vdev_host):
    from machine import Timer

    rang = []
    Timer(period=500, tick_hz=1_000_000, callback=lambda timer: rang.append(vdev_host.now))
    vdev_host.advance(0.0012)
    assert rang == [0.0005, 0.001]


def test_the_modules_say_that_they_need_a_host(micropython):
    with pytest.raises(RuntimeError, match="vdev_host"):
        exec(START, {})


@pytest.mark.parametrize(("duration", "status"), [("300ms", 0), ("600ms", 1)])
@pytest.mark.parametrize(
    "loop", ["", "while True:\n try:\n  time.sleep(9)\n except:\n  pass", "while True:\n pass"]
)
def test_the_run_ends_on_time_whatever_the_firmware_does(tmp_path, loop, duration, status):
    result = firmware(tmp_path, BLINK + loop, "--duration", duration, "--expect", "lp5521 R on")
    assert result.returncode == status, result.stderr


@pytest.mark.parametrize(
    "waiting",
    [
        "while Pin(5).value():\n pass",
        "Pin(5).irq(seen.append)\nwhile not seen:\n pass",
        """
import asyncio
flag = asyncio.ThreadSafeFlag()
Pin(5).irq(lambda pin: flag.set())
async def count():
    while True:
        await asyncio.sleep_ms(100)
        seen.append(1)
async def main():
    task = asyncio.create_task(count())
    await flag.wait()
    task.cancel()
asyncio.run(main())
assert seen == [1, 1]""",
    ],
    ids=["polling", "spinning", "asyncio"],
)
def test_each_way_to_wait_for_int_ends_when_it_falls(tmp_path, waiting):
    text = f"{WAIT_FOR_INT}{waiting}\nprint(time.ticks_diff(time.ticks_ms(), began))"
    result = firmware(tmp_path, text)
    assert result.stdout in ("250\n", "251\n"), result.stderr


def test_a_missing_delay_or_an_exception_fails_the_run(tmp_path):
    rushed = firmware(tmp_path, START + 'i2c.writeto(0x32, b"\\x00\\xc0")', "--strict")
    assert (rushed.returncode, "enable-write-too-soon" in rushed.stderr) == (1, True)
    (tmp_path / "main.py").write_text(START)
    command = [*VDEV, "firmware", "--fault", "nack-address", tmp_path / "main.py"]
    failed = subprocess.run(command, capture_output=True, text=True)
    assert failed.returncode == 1
    assert 'main.py", line 5' in failed.stdout + failed.stderr


def test_the_watchdog_fails_a_program_that_stops_feeding_it(micropython, vdev_host):
    machine = sys.modules["machine"]
    watchdog = machine.WDT(timeout=100)
    machine.lightsleep(60)
    watchdog.feed()
    with pytest.raises(BaseException, match="not fed for 100 ms"):
        machine.lightsleep(1000)
    assert vdev_host.now == pytest.approx(0.16)


def test_scipy_does_not_take_uarray_for_its_own():
    code = "import vdev; vdev.install_micropython(); import scipy.fft, uarray; uarray.array('B')"
    subprocess.run([sys.executable, "-c", code], check=True)


def test_a_sweep_finds_the_data_nack_that_micropython_does_not_raise(tmp_path):
    (tmp_path / "main.py").write_text(START)
    command = [*VDEV, "firmware", tmp_path / "main.py"]
    result = run_vdev("sweep", "--chip", "lp5521", "--kind", "nack-data", "--", *command)
    assert (result.returncode, "silently wrong" in result.stdout) == (1, True)


AS_ON_A_BOARD = """
import time, utime
from machine import I2C, Pin
i2c = I2C(0)
for sleep in (time.sleep, utime.sleep):
    for seconds in (0.0009, 0.0019, 0.029):
        i2c.writeto(0x32, b"\\x05")
        began = time.ticks_us()
        sleep(seconds)
        print(time.ticks_diff(time.ticks_us(), began))

pin, seen = Pin(9, Pin.OUT, value=0), []
irq = pin.irq(lambda pin: seen.append(pin.irq().flags()), Pin.IRQ_RISING)
print(Pin(9).irq() is irq)
pin.on()
print(irq.trigger(Pin.IRQ_FALLING) == Pin.IRQ_RISING)
pin.off()
pin.on()
pin.irq(handler=None)
pin.off()
print(seen == [Pin.IRQ_RISING, Pin.IRQ_FALLING])

i2c.writeto(0x32, b"\\x05", False)
print(i2c.readfrom(0x32, 1, stop=True)[0])
"""
PRINTED_ON_A_BOARD = [*["0", "1000", "29000"] * 2, *["True"] * 3, "175"]


def test_sleep_irq_and_keywords_are_a_boards_on_the_unix_port(tmp_path):
    result = firmware(tmp_path, AS_ON_A_BOARD, "--fail-on-warning")
    assert (result.returncode, result.stdout.split()) == (1, PRINTED_ON_A_BOARD)
    assert result.stderr.count("sleep-too-short") == 1
    assert result.stderr.count("keyword-refused") == 1
    assert "readfrom(stop=...)" in result.stderr


def test_sleep_irq_and_keywords_are_a_boards_under_cpython(micropython, vdev_host, capsys):
    exec(AS_ON_A_BOARD, {})
    assert capsys.readouterr().out.split() == PRINTED_ON_A_BOARD
    assert [each.rule for each in vdev_host.warnings] == ["sleep-too-short", "keyword-refused"]


@pytest.mark.parametrize(
    ("write", "slept"),
    [
        ("I2C(0).writeto(0x32, b'5')", 0),
        ("smbus2.SMBus(1).write_byte(0x32, 5)", 0.0005),
        ("I2C(0).scan(); smbus2.SMBus(1).write_byte(0x32, 5)", 0.0005),
        ("I2C(0).scan(); b = vdev.BusioI2C(); b.try_lock(); b.scan()", 0.0005),
    ],
)
def test_time_sleep_stays_exact_for_a_cpython_driver(micropython, vdev_host, write, slept):
    exec(f"import smbus2, vdev\nfrom machine import I2C\n{write}", {})
    began = vdev_host.now
    time.sleep(0.0005)
    assert vdev_host.now - began == pytest.approx(slept)


def test_a_loop_of_sleeps_that_are_too_short_still_gets_its_interrupt(tmp_path):
    text = "Timer(period=5, callback=seen.append)\nwhile not seen:\n time.sleep(0.0005)"
    assert firmware(tmp_path, f"{START}seen = []\n{text}").returncode == 0
