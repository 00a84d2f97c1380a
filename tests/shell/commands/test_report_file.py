import json
import sys
from xml.etree import ElementTree

import pytest

from support import CAPTURES, ROOT, call_vdev, need, run_vdev

HASTY = ["--", sys.executable, ROOT / "examples" / "hasty.py"]


def outcomes(path):
    """Each test's name, and whether it is a failure, skipped, or has passed."""
    cases = ElementTree.parse(path).iter("testcase")
    return {case.get("name"): case[0].tag if len(case) else "passed" for case in cases}


def test_a_run_has_a_junit_test_for_each_rule_and_expectation(tmp_path):
    path = tmp_path / "verdict.xml"
    expect = ["--expect", "lp5521 ENABLE == 0xc0", "--expect", "lp5521 R_PWM == 1"]
    ended = run_vdev("run", "--clock", "manual", "--strict", *expect, "--report", path, *HASTY)
    found = outcomes(path)
    assert ended.returncode == 1
    assert found.pop("lp5521 enable-write-too-soon") == "failure"
    assert {name.split()[2]: outcome for name, outcome in found.items()} == {
        "ENABLE": "passed",
        "R_PWM": "failure",
    }
    assert ElementTree.parse(path).getroot().get("failures") == "2"


def test_a_violation_is_only_a_warning_without_strict(tmp_path):
    path = tmp_path / "verdict.json"
    run_vdev("run", "--clock", "manual", "--report", path, *HASTY)
    report = json.loads(path.read_text())
    assert (report["ok"], report["command"], report["passed"]) == (True, "run", [])
    assert [(each["kind"], each["severity"]) for each in report["findings"]] == [
        ("violation", "warning")
    ]


def test_a_programs_own_failure_is_a_failed_test(tmp_path):
    path = tmp_path / "verdict.xml"
    assert run_vdev("run", "--report", path, "--", "sh", "-c", "exit 3").returncode == 3
    assert outcomes(path)["the program exited with status 3"] == "failure"


def test_firmware_writes_a_report(tmp_path):
    (tmp_path / "main.py").write_text("raise ValueError")
    run_vdev("firmware", "--report", "verdict.json", "main.py", cwd=tmp_path)
    report = json.loads((tmp_path / "verdict.json").read_text())
    assert [each["kind"] for each in report["findings"]] == ["exit-status"]


def test_a_replay_that_matches_has_only_passed_tests(tmp_path):
    call_vdev("replay", CAPTURES / "linux-lp5521.i2c", "--report", tmp_path / "verdict.XML")
    assert set(outcomes(tmp_path / "verdict.XML").values()) == {"passed"}


def test_a_replays_report_has_the_violations_and_notes_that_it_prints(tmp_path):
    trace = "w2@0x32 0x00 0x40\nw2@0x32 0x00 0x40\nw1@0x64 0x00\n"
    done = call_vdev("replay", "--strict", "--report", tmp_path / "a.json", "-", input=trace)
    report = json.loads((tmp_path / "a.json").read_text())
    lines = done.stdout.splitlines()
    violations = [each for each in report["findings"] if each["kind"] == "violation"]
    details = [f"violation at {line}" for each in violations for line in each["details"]]
    assert details == [line for line in lines if line.startswith("violation at")] != []
    notes = [f"note: {each}" for each in report["notes"]]
    assert notes == [line for line in lines if line.startswith("note: ")] != []


def test_a_count_of_violations_with_no_transfer_has_a_note(tmp_path):
    run_vdev("run", "--expect", "violations == 0", "--report", tmp_path / "a.json", "--", "true")
    notes = json.loads((tmp_path / "a.json").read_text())["notes"]
    assert notes == ["the program made no transfer for --expect to judge"]


@pytest.mark.parametrize("name", ['<a> & \x1b"b.i2c', "caf\udce9.i2c"])
def test_a_mismatch_in_a_file_of_any_name_gives_well_formed_reports(tmp_path, name):
    text = (CAPTURES / "linux-lp5521.i2c").read_text()
    (tmp_path / name).write_text(text.replace("0xaf", "0xae", 1))
    for path in ("verdict.xml", "verdict.json"):
        assert run_vdev("replay", name, "--report", path, cwd=tmp_path).returncode == 1
    [failed] = [name for name, tag in outcomes(tmp_path / "verdict.xml").items() if tag != "passed"]
    [finding] = json.loads((tmp_path / "verdict.json").read_text())["findings"]
    assert failed.endswith("expected 0xae, got 0xaf")
    assert finding["title"].endswith("expected 0xae, got 0xaf")


@pytest.mark.parametrize("name", ["verdict.xml", "verdict.json"])
def test_a_refusal_replaces_an_earlier_pass(tmp_path, name):
    call_vdev("replay", CAPTURES / "linux-lp5521.i2c", "--report", tmp_path / name)
    assert call_vdev("replay", "missing.i2c", "--report", tmp_path / name).returncode == 2
    assert "missing.i2c" in (tmp_path / name).read_text()


def test_a_report_never_replaces_an_input(tmp_path):
    text = (CAPTURES / "linux-lp5521.i2c").read_text()
    (path := tmp_path / "capture.json").write_text(text)
    assert call_vdev("replay", path, "--report", path).returncode == 2
    assert path.read_text() == text


@pytest.mark.parametrize(("name", "cause"), [("a.txt", ".json or .xml"), ("no/a.xml", "no folder")])
def test_a_bad_name_is_refused_before_the_program_runs(tmp_path, name, cause):
    ended = run_vdev("run", "--report", name, "--", "touch", "ran", cwd=tmp_path)
    assert (ended.returncode, list(tmp_path.iterdir())) == (2, [])
    assert cause in ended.stderr


def test_a_run_in_which_a_users_chip_raised_is_not_reported_as_a_pass(tmp_path):
    (tmp_path / "lamp.py").write_text(
        "from vdev.chips import RegisterChip\n"
        "class Lamp(RegisterChip):\n"
        "    model, addresses = 'lamp', (0x20,)\n"
        "    def start(self, read):\n"
        "        return 1 // 0\n"
    )
    program = ["sh", "-c", f"{need('i2ctransfer')} -y 1 w1@0x20 0; true"]
    options = ["--load=lamp.py", "--chip=lamp", "--report=a.json"]
    assert run_vdev("run", *options, "--", *program, cwd=tmp_path).returncode == 2
    report = json.loads((tmp_path / "a.json").read_text())
    assert (report["ok"], report["exit_status"], report["passed"]) == (False, 2, [])
    assert "ZeroDivisionError" in report["findings"][0]["details"][0]


@pytest.mark.parametrize(
    "arguments",
    [["--load=missing.py", "true"], ["--duration=0", "true"], ["--", "sh", "-c", "kill -9 $PPID"]],
    ids=["bad chip file", "bad option", "killed"],
)
def test_an_earlier_pass_does_not_outlive_a_command_that_did_not_finish(tmp_path, arguments):
    call_vdev("replay", CAPTURES / "linux-lp5521.i2c", "--report", path := tmp_path / "a.json")
    assert json.loads(path.read_text())["ok"]
    run_vdev("run", "--report", path, *arguments)
    assert not json.loads(path.read_text())["ok"]


@pytest.mark.skipif(sys.platform != "linux", reason="/dev/full is Linux's")
def test_a_recording_that_cannot_be_completed_fails_the_report_too(tmp_path):
    options = ["--record", "/dev/full", "--report", path := tmp_path / "a.json"]
    assert call_vdev("replay", CAPTURES / "linux-lp5521.i2c", *options).returncode == 2
    report = json.loads(path.read_text())
    assert (report["ok"], report["exit_status"]) == (False, 2)
    assert "cannot write the recording" in report["findings"][0]["details"][0]
