"""`vdev check` on whole programs. Its stages are tested in tests/vdev/testing/test_check.py."""

import json
import os
import shlex
import sys

import pexpect
import pytest

from firmware import compile_with, sketch_program
from support import ROOT, VDEV, run_vdev

TORCH = ROOT / "examples" / "torch.py"
PROGRAM = r"""
#include <fcntl.h>
#include <stdlib.h>
#include <sys/ioctl.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>

static int bus;

static int try_put(int reg, int value) { return write(bus, (char[]){reg, value}, 2) == 2; }
static void put(int reg, int value) { if (!try_put(reg, value)) exit(1); }

int main(void)
{
    bus = open("/dev/i2c-1", O_RDWR);
    ioctl(bus, 0x0703, 0x55);
    BODY;
    return 0;
}
"""
WAKE = "put(0x0B, 0x64); usleep(30000);"


@pytest.fixture
def build(tmp_path):
    def build(body):
        (tmp_path / "driver.c").write_text(PROGRAM.replace("BODY", body))
        compile_with("cc", "-o", tmp_path / "a driver", tmp_path / "driver.c")
        return tmp_path / "a driver"

    return build


def check(*arguments):
    result = run_vdev("check", "--json", *arguments, timeout=300)
    return result.returncode, json.loads(result.stdout)


def reproduce(finding, *options):
    _, command, *arguments = shlex.split(finding["reproduce"])
    return run_vdev(command, *options, *arguments)


def test_fail_fast_stops_at_the_first_error_and_says_so(build):
    program = build(WAKE + "try_put(0x10, 1); usleep(50000); put(0x10, 0); put(0x0B, 4)")
    (status, first), (_, whole) = check("--fail-fast", program), check(program)
    assert (status, [each["kind"] for each in first["findings"]]) == (1, ["ignored-error"])
    assert len(first["runs"]) < len(whole["runs"]) / 2
    assert "--fail-fast" in " ".join(first["not_tried"])


def test_the_example_leaves_its_torch_on_and_the_line_reproduces_that(tmp_path):
    status, result = check("--report", tmp_path / "report.json", "--", sys.executable, TORCH)
    [finding] = result["findings"]
    assert (status, finding["kind"]) == (1, "ignored-error")
    assert reproduce(finding, "--expect", "lp39542 FLASH on").returncode == 0
    assert finding["title"] in (tmp_path / "report.json").read_text()


def test_a_careful_program_passes(build):
    result = run_vdev("check", "--all", "--fail-on-warning", build(f"{WAKE} put(0x10, 1)"))
    assert result.returncode == 0
    assert "error reported: lost arbitration (EAGAIN) at transfer 2" in result.stdout
    assert result.stdout.splitlines()[-1].startswith("passed: nothing found")


def test_the_line_for_a_broken_rule_fails(build):
    status, result = check(build(f"{WAKE} put(0x7F, 1)"))
    [finding] = result["findings"]
    again = reproduce(finding)
    assert (status, again.returncode, "reserved-register" in again.stderr) == (1, 1, True)


def test_a_warning_fails_only_on_request(build):
    program = build(f"{WAKE} put(0x10, 1); usleep(100000); put(0x10, 0)")
    status, result = check(program)
    assert (status, [each["severity"] for each in result["findings"]]) == (0, ["warning"])
    assert check("--fail-on-warning", program)[0] == 1


def test_the_line_for_a_second_start_runs_the_program_twice(build):
    # It sets the current only after the backlight has been on at the reset value, 0, for a while.
    backlight = "put(0x08, 2); put(0x0A, 50); put(0x08, 3); usleep(100000); put(0x09, 100)"
    _, result = check("--thorough", build(f"{WAKE} {backlight}"))
    [finding] = [each for each in result["findings"] if each["kind"] == "no-reset"]
    assert "WLED1" in finding["details"][1]
    assert reproduce(finding, "--record", "/dev/stdout").stdout.count("0x09 0x64") == 2


@pytest.mark.parametrize(("keeps_trying", "kinds"), [(1, []), (0, ["no-recovery"])])
def test_a_program_that_never_ends_must_recover_when_the_chip_is_back(build, keeps_trying, kinds):
    program = build(f"""
        int steps[][2] = {{{{0x0B, 0x64}}, {{0x10, 1}}}};
        for (int step = 0;; usleep(50000)) {{
            if (step == 2) continue;
            int done = 0;
            for (int tries = 0; tries < 3 && !done; tries++)
                done = try_put(steps[step][0], steps[step][1]);
            step += done || !{keeps_trying};
        }}""")
    _, result = check("--duration", "2s", program)
    assert [each["kind"] for each in result["findings"]] == kinds


@pytest.mark.parametrize("command", ["check", "sweep"])
def test_a_child_that_sees_no_devices_is_named(build, tmp_path, command):
    program = build("put(0x0B, 0x64)")
    (tmp_path / "child.c").write_text("int main(void) { return 0; }")
    compile_with("cc", "-static", "-o", tmp_path / "child", tmp_path / "child.c")
    both = "; ".join(shlex.quote(str(each)) for each in (tmp_path / "child", program))
    result = run_vdev(command, "--jobs", 1, "--intercept", "preload", "sh", "-c", both, timeout=300)
    assert "so it sees no devices" in result.stdout + result.stderr


def test_a_host_build_is_checked():
    status, result = check("--duration", "200ms", "--timeout", "60s", sketch_program("scenarios"))
    assert status == 1
    assert {each["kind"] for each in result["findings"]} == {"ignored-error"}
    assert any("bus timeout" in each for each in result["not_tried"])


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["true"], "no transfer"),
        (["no-such-program"], "no-such-program"),
        (["--kind", "lost-ack", "true"], "--kind"),
        (["--allow", "no-such-rule", "true"], "no-such-rule"),
        (["--jobs", "0", "true"], "jobs"),
    ],
)
def test_what_cannot_be_checked_has_status_2(arguments, cause):
    result = run_vdev("check", *arguments)
    assert (result.returncode, cause in result.stderr) == (2, True)


def test_a_terminal_shows_progress(build):
    arguments = [*VDEV[1:], "check", str(build(WAKE))]
    environment = os.environ | {"TERM": "xterm"}
    with pexpect.spawn(VDEV[0], arguments, timeout=120, env=environment) as terminal:
        terminal.expect("Checking")
        terminal.expect("passed: ")


def test_the_line_for_a_hang_ends(build):
    _, result = check("--fail-fast", build("while (!try_put(0x0B, 0x64)) sleep(1)"))
    [finding] = result["findings"]
    assert finding["kind"] == "hung"
    assert "0x0b 0x64" in reproduce(finding, "--record", "/dev/stdout").stdout


def test_a_pass_says_if_the_delays_could_not_be_judged(build):
    # When system calls are caught, a clock does not count the sleeps.
    read_clock = "syscall(SYS_clock_gettime, CLOCK_MONOTONIC, &(struct timespec){0});"
    program = build(f"{WAKE} {read_clock} put(0x09, 20)")
    result = run_vdev("check", "--intercept", "syscalls", program, timeout=300)
    assert result.returncode == 0
    assert result.stdout.splitlines()[-1].endswith("but its delays were not judged")
    assert "read a clock after a sleep" in result.stdout.partition("Not tried:")[2]
