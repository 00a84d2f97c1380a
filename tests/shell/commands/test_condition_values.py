"""Conditions and times that must not be taken for something near them."""

import pytest

from support import call_vdev, run_vdev

DIRECT = "w2@0x32 0x00 0x40; sleep 1ms; w2@0x32 0x08 0x19; w2@0x32 0x01 0x3f; sleep 1ms"


@pytest.mark.parametrize(
    ("pwm", "condition", "status"),
    [(0, "== 0.4%", 1), (0, "!= 0.4%", 0), (0, "== 0", 0), (1, "== 0.4%", 0), (1, "== 0", 1)],
)
def test_a_dark_led_does_not_have_the_lowest_duty(pwm, condition, status):
    script = f"{DIRECT}; set lp5521 R_PWM {pwm}; expect lp5521 R.duty {condition}"
    assert call_vdev("shell", "-c", script).returncode == status


@pytest.mark.parametrize("command", ["advance", "sleep"])
def test_two_numbers_are_not_joined_into_one_time(command):
    assert call_vdev("shell", "-c", f"{command} 2 500ms").returncode == 2
    assert call_vdev("shell", "-c", f"{command} 2 ms; time").stdout.startswith("0.002000 s")


@pytest.mark.parametrize(("later", "said"), [("{}", "gone"), ("{'level': 'full'}", "'full'")])
def test_a_reading_that_vanishes_or_turns_into_text_is_named(tmp_path, later, said):
    (tmp_path / "gauge.py").write_text(
        "from vdev.chips import RegisterChip\n"
        "class Gauge(RegisterChip):\n"
        "    model, addresses = 'gauge', (0x20,)\n"
        "    def readings(self):\n"
        f"        return {later} if self.now else {{'level': 1.0}}\n"
    )
    options = ["--load=gauge.py", "--chip=gauge"]
    done = run_vdev("shell", *options, "-c", "until gauge level > 2", cwd=tmp_path)
    assert done.returncode == 2
    assert f"reading level was 1.0, and is now {said}" in done.stderr


@pytest.mark.parametrize(
    ("script", "status"),
    [
        ("expect violations==0", 0),
        ("expect warnings>0", 1),
        ("until violations==0", 0),
        ("until violations>0 within 2 ms", 1),
        ("expect lp5521", 2),
        ("expect nack-data", 2),
    ],
)
def test_a_condition_may_be_one_word(script, status):
    assert call_vdev("shell", "-c", script).returncode == status
