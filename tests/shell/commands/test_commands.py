"""`vdev replay`, `asm` and `disasm`, and files as people save them."""

import codecs
import json
import subprocess
import sys

import pytest

import vdev

from support import CAPTURES, EXAMPLE_PROGRAM, ROOT, call_vdev, run_vdev, serving


def test_linuxs_captures_replay_over_tcp():
    with serving() as server, vdev.connect(server.address) as board:
        for name in ("linux-lp5521.i2c", "linux-lp3952.i2c"):
            result = run_vdev("replay", CAPTURES / name, env={"VDEV_CONNECT": server.address})
            assert (result.returncode, result.stdout[-27:]) == (0, "0 mismatches, 0 violations\n")
        assert board.violations == []
    assert "  G: 25.0% duty at 10.00 mA\n  engine R: running" in result.stdout
    assert "  R1: 46.0% duty at 21.77 mA\n  B2: 100.0% duty at 10.88 mA" in result.stdout


@pytest.mark.parametrize(
    ("text", "options", "status", "words"),
    [
        ("\nw1@0x32 5 r1 -> 0", [], 1, "-:2: w1@0x32 0x05 r1@0x32: expected 0x00, got 0xaf"),
        ("w2@0x32 0x0f 0", [], 0, "reserved-register"),
        ("w2@0x32 0x0f 0", ["--strict"], 1, "reserved-register"),
        ("w0@0x32", ["--fault", "nack-address", "--json"], 1, '"mismatch_count":1'),
        ("w0@0x32\nhello", [], 2, "<stdin>:2: "),
    ],
)
def test_replays_exit_status(text, options, status, words):
    result = run_vdev("replay", "-", *options, input=text)
    assert result.returncode == status
    assert words in (result.stderr if status == 2 else result.stdout)


def test_replay_does_not_record_over_its_input(tmp_path):
    (tmp_path / "a.i2c").write_text("w0@0x32\n")
    assert run_vdev("replay", "a.i2c", "--record", "./a.i2c", cwd=tmp_path).returncode == 2
    assert (tmp_path / "a.i2c").read_text() == "w0@0x32\n"


def test_disasm_then_asm(tmp_path):
    source = run_vdev("disasm", EXAMPLE_PROGRAM, "d800").stdout
    result = run_vdev("asm", "-", "--plot", tmp_path / "a.svg", input=source)
    assert result.stdout.split() == [EXAMPLE_PROGRAM, "d800"]
    assert "lp5521" in (tmp_path / "a.svg").read_text()
    assert "asked 200 ms, takes 203.12 ms" in call_vdev("asm", "-", input="wait 200").stderr
    assert json.loads(call_vdev("asm", "--json", "-", input="end").stdout)["programs"][0] == "c000"


def test_a_mistyped_command_gets_the_nearest():
    result = run_vdev("serv")
    assert (result.returncode, "did you mean serve?" in result.stderr) == (2, True)


def test_importing_help_and_the_pytest_plugin_load_nothing_heavy():
    code = """if True:
        import sys, vdev.protocols._pytest.plugin, vdev.shell._cli
        vdev.shell._cli.cli.main(["--help"], standalone_mode=False)
        print({"trio", "construct", "msgspec", "numpy", "prompt_toolkit"} & set(sys.modules))
    """
    assert subprocess.check_output([sys.executable, "-c", code], text=True).endswith("set()\n")


FILES = {
    "boards/pair.toml": ["shell", "-c", "scan; input left; input right; faults", "--board"],
    "scripts/amber.vdev": ["shell"],
    "programs/heartbeat.txt": ["asm"],
    "captures/linux-lp3952.i2c": ["replay"],
}
SAVED = {
    "a BOM, CRLF, tabs and blank lines": lambda text: (
        codecs.BOM_UTF8 + ("\n" + text).replace(" ", "\t").replace("\n", " \r\n\r\n").encode()
    ),
    "UTF-16": lambda text: text.encode("utf-16"),
    "UTF-16 without a BOM": lambda text: text.encode("utf-16-be"),
    "a code page": lambda text: f"# 20 °C, 500 µs…\n{text}".encode("cp1252"),
    "upper case": lambda text: text.upper().replace("0X", "0x").encode(),
}


@pytest.mark.parametrize("name", FILES)
def test_a_file_reads_the_same_however_it_was_saved(tmp_path, name):
    original = ROOT / "examples" / name
    expected = run_vdev(*FILES[name], original)
    assert (expected.returncode, len(expected.stdout) > 20) == (0, True)
    for form, save in SAVED.items():
        (tmp_path / "saved").write_bytes(save(original.read_text()))
        result = call_vdev(*FILES[name], tmp_path / "saved")
        assert result.stdout.lower() == expected.stdout.lower(), (form, result.stderr)


@pytest.mark.parametrize("command", ["asm", "disasm"])
def test_a_misspelt_model_is_refused_with_all_that_have_programs(command):
    done = call_vdev(command, "--chip", "lp3925", "-", input="e083")
    assert done.returncode == 2
    assert "'lp5521', 'lp5562', 'lp3952', 'lp39542'" in done.stderr


@pytest.mark.parametrize("speed", ["0", "999", "6M"])
def test_a_bus_speed_out_of_range_is_refused_with_the_range(speed):
    ended = call_vdev("shell", "--bus-hz", speed, "-c", "time")
    assert ended.returncode == 2
    assert "bus speed is 1,000 to 5,000,000 Hz" in ended.stderr
