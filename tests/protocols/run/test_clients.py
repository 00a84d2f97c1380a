"""Real programs that no preload library can serve, and Node's i2c-bus."""

import subprocess

import pytest

from running import CLOCKS, PROGRAMS, WAYS, run
from support import ROOT, missing, need, rules, run_vdev


@pytest.mark.parametrize("clock", CLOCKS)
def test_static_busybox(clock):
    script = """
        i2cset -y 1 0x32 0x02 0x11; i2cget -y 1 0x32 0x02
        i2ctransfer -y 1 w1@0x32 0x04 r2
        i2cdetect -y 1 | cut -c5- | tail -n +2 | tr -d -- '-\\n' | xargs
    """
    result = run(need("busybox"), "sh", "-ec", script, clock=clock)
    assert result.lines == ["0x11", "0x00 0xaf", "32 54 55 59"]


@pytest.fixture(scope="module")
def go_driver(tmp_path_factory):
    folder = tmp_path_factory.mktemp("go")
    command = [need("go"), "build", "-o", folder / "driver", PROGRAMS / "driver.go"]
    subprocess.run(command, check=True)
    return folder / "driver"


@pytest.mark.parametrize("clock", CLOCKS)
def test_go(go_driver, clock):
    result = run(go_driver, clock=clock)
    assert (result.lines, rules(result.board)) == (["afafaf"], [])
    assert (result.board.history.transfers, len(result.notes)) == (404, clock == "manual")


def test_a_strict_verdict_on_go_is_refused_on_the_manual_clock(go_driver):
    result = run_vdev("run", "--clock", "manual", "--strict", go_driver)
    assert (result.returncode, result.stdout, "--clock realtime" in result.stderr) == (2, "", True)


NODE_DRIVER = """
    const sleep = ms => new Promise(wake => setTimeout(wake, ms));
    require('i2c-bus').openPromisified(1).then(async bus => {
        await bus.writeByte(0x32, 0x00, 0x40);
        await sleep(Number(process.argv[1]));
        await bus.writeByte(0x32, 0x00, 0xc0);
        await bus.i2cWrite(0x32, 1, Buffer.from([5]));
        const {buffer} = await bus.i2cRead(0x32, 3, Buffer.alloc(3));
        const status = require('fs').statSync('/dev/i2c-1');
        console.log(buffer.toString('hex'), status.isCharacterDevice());
    });
"""


@pytest.mark.parametrize(("way", "clock"), [(way, clock) for way in WAYS for clock in CLOCKS])
def test_nodes_i2c_bus(way, clock, monkeypatch):
    monkeypatch.setenv("NODE_PATH", str(ROOT / "build/node/node_modules"), prepend=":")
    if subprocess.run([need("node"), "-e", "require('i2c-bus')"], capture_output=True).returncode:
        missing("i2c-bus (npm install --prefix build/node i2c-bus)")
    sleep_ms = 600_000 if (way, clock) == ("preload", "manual") else 100
    result = run("node", "-e", NODE_DRIVER, sleep_ms, way=way, clock=clock)
    assert (result.lines, rules(result.board)) == (["afafaf true"], [])
    assert result.board.now > sleep_ms / 1000
