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
