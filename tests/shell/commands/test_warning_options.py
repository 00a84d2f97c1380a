"""`--strict`, `--fail-on-warning` and `--allow`, and where commands show a warning."""

import json

import pytest

from support import call_vdev, need, run_vdev

WARNING, VIOLATION = "write-during-startup", "reserved-register"
RISKY = ["w2@0x32 0x00 0x40", "w2@0x32 0x05 0x64"]
WRONG = ["w2@0x32 0x0f 0x00"]


@pytest.fixture(params=["shell", "replay", "run"])
def command(request, tmp_path):
    """Carries transfers by one of the commands."""

    def carry(transfers, *options):
        if request.param == "shell":
            return call_vdev("shell", *options, "-c", "; ".join(transfers))
        if request.param == "replay":
            (tmp_path / "trace.i2c").write_text("\n".join(transfers) + "\n")
            return call_vdev("replay", *options, tmp_path / "trace.i2c")
        script = "; ".join(f"{need('i2ctransfer')} -y 1 {each}" for each in transfers)
        return run_vdev("run", "--clock", "manual", *options, "--", "sh", "-c", script)

    return carry


@pytest.mark.parametrize(
    ("transfers", "options", "status", "shown"),
    [
        (RISKY, ["--strict"], 0, {WARNING}),
        (RISKY, ["--fail-on-warning", "--allow", VIOLATION], 1, {WARNING}),
        (RISKY + WRONG, ["--fail-on-warning", "--allow", WARNING], 0, {VIOLATION}),
        (RISKY + WRONG, ["--strict", "--allow", VIOLATION], 0, {WARNING}),
    ],
)
def test_what_fails_and_what_is_shown(command, transfers, options, status, shown):
    result = command(transfers, *options)
    output = result.stdout + result.stderr
    assert result.returncode == status, output
    assert {rule for rule in (WARNING, VIOLATION) if rule in output} == shown
    assert ("warning at 0.000" in output) == (WARNING in shown)


def test_a_misspelt_rule_is_refused_with_a_hint(command):
    result = command(RISKY, "--allow", "write-during-start")
    assert result.returncode == 2
    assert f"did you mean {WARNING}?" in result.stderr


def test_the_shell_lists_counts_and_clears_them():
    script = [*RISKY, "warnings", "expect warnings == 1", "warnings clear", "warnings"]
    result = call_vdev("shell", "-c", "; ".join(script))
    first, last = result.stdout.splitlines()
    assert (result.returncode, last) == (0, "no warnings")
    assert f"lp5521 {WARNING}: R_CURRENT was written 72.5 us after" in first


def test_a_chips_help_lists_them():
    assert "flash-too-long" in call_vdev("shell", "-c", "help lp39542").stdout


def test_a_recording_a_replays_json_and_a_report_have_them(tmp_path):
    capture, plot, report = (tmp_path / name for name in ("a.i2c", "a.svg", "a.json"))
    call_vdev("shell", "--record", capture, "--plot", plot, "-c", "; ".join(RISKY))
    assert f"# warning: lp5521 {WARNING}: " in capture.read_text()
    assert WARNING in plot.read_text()
    options = ["--json", "--fail-on-warning", "--report", report]
    result = json.loads(call_vdev("replay", *options, capture).stdout)
    assert (result["warning_count"], result["warnings"][0]["rule"]) == (1, WARNING)
    [finding] = json.loads(report.read_text())["findings"]
    assert (finding["kind"], finding["severity"]) == ("warning", "error")


@pytest.mark.parametrize(("allowed", "status"), [(VIOLATION, 0), (WARNING, 1)])
def test_a_condition_does_not_count_an_allowed_rule(allowed, status):
    condition, options = "violations == 0", ["--allow", allowed]
    in_shell = call_vdev("shell", *options, "-c", f"{WRONG[0]}; expect {condition}")
    in_replay = call_vdev("replay", *options, "--expect", condition, "-", input=WRONG[0])
    assert (in_shell.returncode, in_replay.returncode) == (status, status)
