"""`--load`, and the commands on a user's chip with 16-bit registers."""

import json
import runpy
import shlex
import subprocess
import sys

import pytest
from prompt_toolkit.completion import CompleteEvent
from prompt_toolkit.document import Document

import vdev
from vdev.chips import register_chip
from vdev.shell._console.completion import ShellCompleter

from support import ROOT, need, run_vdev, serving

SENSOR = ROOT / "examples" / "thermometer" / "thermometer.py"
BOARD = ["--load", SENSOR, "--chip", "t=thermometer,temperature=-10.5"]
BROKEN = """\
from vdev.chips import RegisterChip
from helper import ZERO
class Broken(RegisterChip):
    model = "broken"
    addresses = (0x20,)
    def read_register(self, address):
        return 1 // ZERO
"""


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "broken.py").write_text(BROKEN)
    (tmp_path / "helper.py").write_text("ZERO = 0\n")
    (tmp_path / "read.i2c").write_text("w1@0x20 0x00 r1 -> 0x00\n")
    return tmp_path


def test_the_examples_own_tests_pass():
    command = [sys.executable, "-m", "pytest", "-p", "no:cacheprovider", SENSOR.parent]
    subprocess.run(command, check=True, capture_output=True)


def test_the_shell_speaks_in_whole_registers_and_signed_units():
    script = """
        get t TEMP; get t TEMP.T
        set t T_LOW -25 C; set t T_HIGH.T 100.25C; set t CONFIG POL=active-high
        dump t; regs t T_LOW
        expect t TEMP < 0C; expect t TEMP.T > -11C; expect t T_LOW 0xe700
        set t T_LOW 25.01C
    """
    result = run_vdev("shell", *BOARD, "--json", "-c", script)
    values = [json.loads(line).get("result") for line in result.stdout.splitlines()]
    assert values[:2] == [0xF580, -168]
    assert values[5] == "f5806480e7006440"
    assert values[6]["T_LOW"] == {"value": 0xE700, "reset": 0x4B00, "fields": {"T": -400}}
    assert result.stderr.endswith("-128 C to 127.9375 C in steps of 0.0625, not '25.01C'\n")
    assert result.stderr.count("\n") == 1


def test_completion_knows_the_high_bytes_fields():
    register_chip(runpy.run_path(str(SENSOR))["Thermometer"])
    completer = ShellCompleter(lambda: vdev.Board(["t=thermometer"]).info)
    found = completer.get_completions(Document("set t CONFIG.POL "), CompleteEvent())
    assert [each.text for each in found] == ["active-low", "active-high"]


def test_explain_and_decode_load_chips_too():
    dump = "00: 80f5 a060 004b 0050 80f5 a060 004b 0050\n"
    assert (
        "0xf580* T=-10.5 C"
        in run_vdev("explain", *BOARD[:2], "thermometer", "-", input=dump).stdout
    )
    decoded = run_vdev("decode", *BOARD, "-", input="w1@0x48 0 r2 -> 0x19 0x10\n")
    assert "read TEMP = 0x1910 (T=25.0625 C)" in decoded.stdout


def test_a_parallel_sweep_of_a_board_file_says_how_to_load_it_again(tmp_path):
    (tmp_path / "b.toml").write_text('version = 1\n[[chip]]\nmodel = "thermometer"')
    sets = [f"{need('i2cset')} -y 1 0x48 {register} 0x0020 w" for register in (2, 3)]
    arguments = ["--board", tmp_path / "b.toml", "--load", SENSOR, "--jobs", 2, "--json"]
    result = run_vdev("sweep", *arguments, "--", "sh", "-c", "; ".join([*sets, "true"]))
    first = json.loads(result.stdout)["runs"][0]
    assert first["differences"][0] == "thermometer T_LOW is 0x4b00, not 0x2000"
    assert f"--load {shlex.quote(str(SENSOR))}" in first["reproduce"]


def test_a_server_offers_what_it_loaded_and_a_client_cannot_add_to_that():
    with serving("--load", ROOT / "examples" / "eeprom" / "vdev_eeprom.py") as server:
        with vdev.connect(server.address, private=True, chips=["24c02"]) as board:
            assert board.scan() == [0x50]
        with pytest.raises(vdev.UnknownNameError):
            vdev.connect(server.address, private=True, chips=[str(SENSOR)])
        refused = run_vdev("shell", "--connect", server.address, "--load", SENSOR, "-c", "scan")
    assert (refused.returncode, "give those to `vdev serve`" in refused.stderr) == (2, True)


@pytest.mark.parametrize(
    "command",
    [
        ["shell", "-c", "r1@0x20"],
        ["replay", "read.i2c"],
        ["run", "sh", "-c", "i2cget -y 1 0x20 0; true"],
        ["sweep", "sh", "-c", "i2cget -y 1 0x20 0; true"],
    ],
    ids=lambda command: command[0],
)
def test_a_broken_hook_is_named_and_is_never_a_pass(folder, command):
    words = [word.replace("i2cget", need("i2cget")) for word in command[1:]]
    result = run_vdev(command[0], "--load", "broken.py", "--chip", "broken", *words, cwd=folder)
    assert result.returncode == 2
    assert "broken.py:7: chip broken: its hook read_register raised ZeroDivision" in result.stderr


@pytest.mark.parametrize("name", ["broken.py", "helper.py"])
def test_no_output_replaces_a_loaded_file(folder, name):
    before = (folder / name).read_text()
    result = run_vdev("shell", "--record", name, "--load", "broken.py", "-c", "scan", cwd=folder)
    assert (result.returncode, (folder / name).read_text()) == (2, before)


def test_a_file_with_no_chip_is_refused(folder):
    result = run_vdev("shell", "--load", "helper.py", "-c", "scan", cwd=folder)
    assert (result.returncode, "helper.py has no chip" in result.stderr) == (2, True)
