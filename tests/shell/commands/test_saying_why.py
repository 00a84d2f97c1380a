"""Failed expectations, `why` for a whole chip, and names that have two meanings."""

import json

import pytest

from support import call_vdev, need, run_vdev

G_IN_LOAD_MODE = ["w2@0x32 0x00 0x40", "w2@0x32 0x08 0x19", "w2@0x32 0x01 0x04"]
TITLE, CAUSE = "expected lp5521 G == on, but it is off", "the channel is in load mode"


@pytest.fixture
def trace(tmp_path):
    (tmp_path / "trace.i2c").write_text("\n".join(G_IN_LOAD_MODE) + "\n")
    return tmp_path / "trace.i2c"


@pytest.mark.parametrize("command", ["run", "sweep", "check", "replay"])
def test_a_failed_expectation_gives_the_cause_in_the_output_and_the_report(command, trace):
    report = trace.with_name("report.json")
    script = "; ".join(f"{need('i2ctransfer')} -y 1 {each}" for each in G_IN_LOAD_MODE)
    subject = [trace] if command == "replay" else ["--clock=manual", "--", "sh", "-c", script]
    done = run_vdev(command, "--expect", "lp5521 G on", "--report", report, *subject)
    assert done.returncode == 1
    assert CAUSE in done.stdout + done.stderr
    findings = json.loads(report.read_text())["findings"]
    assert any(CAUSE in line for each in findings for line in each["details"])


def test_a_replay_in_json_has_the_causes_beside_its_sentences(trace):
    result = json.loads(call_vdev("replay", "--json", "--expect", "lp5521 G on", trace).stdout)
    assert result["unmet"] == [TITLE]
    assert CAUSE in " ".join(result["why"][TITLE])


@pytest.mark.parametrize(
    "check", ["expect lp5521 G on", "expect lp5521 G.duty > 0", "until lp5521 G on within 1ms"]
)
def test_the_shell_gives_the_cause(check):
    assert CAUSE in call_vdev("shell", "-c", "; ".join([*G_IN_LOAD_MODE, check])).stderr


def test_a_run_with_no_checks_notes_an_address_that_was_never_answered():
    tool = need("i2ctransfer")
    script = f"{tool} -y 1 w1@0x32 0; {tool} -y 1 w1@0x64 0; {need('i2cdetect')} -y 1"
    done = run_vdev("run", "--clock=manual", "--", "sh", "-c", script)
    [note] = [line for line in done.stderr.splitlines() if line.startswith("vdev:")]
    assert "0x64 is an 8-bit address" in note


def test_why_explains_every_led_of_a_chip():
    shown = call_vdev("shell", "-c", "why lp3952").stdout
    assert [line.split()[1] for line in shown.splitlines() if line.endswith("dark:")] == [
        *("R1", "G1", "B1", "R2", "G2", "B2")
    ]
    assert "has no LEDs" in call_vdev("shell", "--chip=memory@0x50", "-c", "why 0x50").stdout


@pytest.mark.parametrize(
    ("condition", "status", "said"),
    [
        ("flash != spent", 0, ""),
        ("flash spent", 1, "expected lp39542 flash == spent, but it is off"),
        ("flash.reading off", 0, ""),
        ("flash on", 1, "expected lp39542 FLASH == on, but it is off"),
        ("flash.duty == 0", 0, ""),
    ],
)
def test_a_reading_and_an_led_may_have_one_name(condition, status, said):
    done = call_vdev("shell", "-c", f"expect lp39542 {condition}")
    assert done.returncode == status
    assert said in done.stderr


@pytest.mark.parametrize("call", ["get(CONTROL)", "put(CONTROL, 1)"])
def test_a_register_in_place_of_a_field_is_named_as_the_mistake(tmp_path, call):
    (tmp_path / "lamp.py").write_text(
        "from vdev.chips import Register, RegisterChip\n"
        "CONTROL = Register(3, 'CONTROL')\n"
        "class Lamp(RegisterChip):\n"
        "    model, addresses, registers = 'lamp', (0x20,), (CONTROL,)\n"
        "    def update(self):\n"
        f"        self.{call}\n"
    )
    done = run_vdev("shell", "--load=lamp.py", "--chip=lamp", "-c", "status", cwd=tmp_path)
    assert "lamp.py:6" in done.stderr
    assert f"self.{call[:3]} takes a Field, and CONTROL is a Register" in done.stderr


def test_an_expectation_that_holds_only_by_assumption_has_a_note():
    writes = ["w2@0x54 0x0b 0x60", "w2@0x54 0x00 0xf8", "w3@0x54 0x50 0xe0 0x83"]
    script = "; ".join(f"{need('i2ctransfer')} -y 1 {each}" for each in writes)
    options = ["--clock=manual", "--duration=50ms", "--expect", "lp3952 B1 on"]
    done = run_vdev("run", *options, "--", "sh", "-c", script)
    assert done.returncode == 0
    assert "note on lp3952 B1: " in done.stderr
