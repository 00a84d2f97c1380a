"""/dev/i2c-N as a whole device, through both ways of catching calls."""

import json
import os
import sys
from pathlib import Path

import pytest

from running import WAYS, python, run, sh
from support import ROOT, missing, need

pytestmark = pytest.mark.parametrize("way", WAYS)

POINTER_THEN_THREE = ["w1@0x32 0x05", "r3@0x32 -> 0xaf 0xaf 0xaf"]


@pytest.mark.parametrize("use", ["offsets", "unbuffered", "inherited", "reopened", "found"])
def test_each_call_is_one_transfer(built, way, use):
    result = run(built("device.c"), use, way=way)
    assert (result.lines, result.transfers) == ([], POINTER_THEN_THREE)


def test_a_daemon_may_drop_root(built, way):
    status = Path("/proc/self/status").read_text()
    may_trace = int(status.partition("CapEff:")[2].split()[0], 16) >> 19 & 1
    if os.geteuid():
        missing("a root user")
    result = run(built("device.c"), "dropping-root", way=way)
    if way == "syscalls" and not may_trace:
        assert "CAP_SYS_PTRACE" in result.notes[0]
    else:
        assert (result.lines, result.transfers) == ([], POINTER_THEN_THREE)


def test_a_signal_never_makes_a_transfer_twice(built, way):
    result = run(built("device.c"), "interrupted", way=way, clock="realtime")
    assert (result.lines, result.board.history.transfers) == ([], 1000)


def test_the_probe_gets_the_answers_that_linux_gave(way):
    """tests/kernel compares all of the probe's calls with a real adapter."""
    result = run(sys.executable, ROOT / "tests/helpers/i2c_dev_probe.py", 1, way=way)
    expected = {
        "address 0x80": "EINVAL",
        "unknown request": "ENOTTY",
        "write to nobody": "ENXIO",
        "data NACK": "EIO",
        "43 messages": "EINVAL",
        "long message": "EINVAL",
        "long read": 8192,
        "write when read-only": "EBADF",
        "write from a bad address": "EFAULT",
        "seek": "ESPIPE",
        "flock excludes another open": "EAGAIN",
        "flock after a close": None,
        "lockf excludes a child": "EAGAIN",
        "lockf does not exclude its own process": None,
        "lockf when read-only": "EBADF",
    }
    found = json.loads(result.lines[0])
    assert {name: found[name] for name in expected} == expected


def test_it_can_be_found(way):
    script = """
        ls /dev | grep -x -e i2c-1 -e null
        echo /sys/class/i2c-dev/i2c-[1]
        cat /sys/class/i2c-dev/i2c-1/dev /sys/bus/i2c/devices/i2c-1/name
        stat -c '%F %Hr:%Lr' /dev/i2c-1 /dev/null - </dev/i2c-1
        realpath -e /dev/../dev/i2c-1
        find /dev -maxdepth 1 -name i2c-1 -type c
        chmod 660 /dev/i2c-1; chown $(id -u) /dev/i2c-1
        cd /dev; test -c i2c-1 -a -w i2c-1
    """
    assert sh(script, way=way).lines == [
        *("i2c-1", "null", "/sys/class/i2c-dev/i2c-1", "89:1", "vdev"),
        *(f"character special file {number}" for number in ("89:1", "1:3", "89:1")),
        *("/dev/i2c-1", "/dev/i2c-1"),
    ]


def test_flock_makes_another_process_wait(way):
    flock = need("flock")
    script = f"""
        exec 3</dev/i2c-1; {flock} 3
        {flock} -n /dev/i2c-1 true || echo refused
        {flock} -w 0.05 /dev/i2c-1 true || echo gave up
        (exec 3<&-; {flock} /dev/i2c-1 echo second) &
        sleep 0.05; echo first; exec 3<&-; wait
    """
    assert sh(script, way=way).lines == ["refused", "gave up", "first", "second"]


def test_a_lockf_ends_with_its_process_though_a_child_keeps_the_file_open(way):
    code = """
        import fcntl, os, time
        fd = os.open("/dev/i2c-1", os.O_RDWR)
        ready, tell = os.pipe()
        if not os.fork():
            fcntl.lockf(fd, fcntl.LOCK_EX)
            os.write(tell, b"!")
            time.sleep(0.1)
            print("child", flush=True)
            os._exit(0)
        os.read(ready, 1)
        fcntl.lockf(fd, fcntl.LOCK_EX)
        print("parent")
    """
    assert python(code, way=way).lines == ["child", "parent"]


def test_another_bus_gets_a_hint_unless_the_program_does_well_without(way):
    assert sh("cat /dev/i2c-77", way=way).notes == [
        "the program looked for /dev/i2c-77, but the board is /dev/i2c-1; try --bus 77"
    ]
    assert sh("test -e /dev/i2c-77 || true </dev/i2c-1", way=way).notes == []


def test_a_dropped_link_fails_one_call_which_is_not_repeated(way):
    script = "env printf '\\005' >/dev/i2c-1 || true; i2cget -y 1 0x32 5"
    result = sh(script, way=way, faults=["disconnect-before,count=1"])
    assert ("reset by peer" in result.lines[0], result.lines[-1]) == (True, "0xaf")
    assert result.board.history.transfers == 1
