"""`!=` holds for any misspelt word, so a condition must refuse the words that it cannot be."""

import pytest

from support import call_vdev, run_vdev

CHIPS = ["--chip=lp5521", "--chip=lp5562", "--chip=lp39542"]
OWN_CHIP = """
from vdev.chips import Led, Output, RegisterChip
class Own(RegisterChip):
    model, addresses, leds = "lp5562", (0x30,), (Output("TORCH"),)
    def led(self, name):
        return Led(name, 0, 0)
    def readings(self):
        return {"clock": "Auto", "torch": "cold"}
"""


@pytest.mark.parametrize(
    ("condition", "said"),
    [
        ("lp39542 flash != spnet", "choose from on, off, viewfinder, flashing, spent"),
        ("lp39542 flash != of", "choose from on, off, viewfinder"),
        ("lp39542 flash != 1", "choose from on, off, viewfinder"),
        ("lp39542 flash.reading != on", "choose from off, viewfinder, flashing, spent"),
        ("lp5521 clock != extrenal", "choose from internal, external"),
        ("lp5562 CLOCK != 32768", "choose from internal, external"),
        ("lp5521 clock !=", "a condition is CHIP SUBJECT"),
        ("lp5521 mode != nromal", "did you mean normal?"),
        ("lp5521 R != of", "did you mean off?"),
        ("lp5521 INT != hihg", "did you mean high?"),
        ("lp5521 thermal_shutdown != ture", "did you mean true?"),
        ("lp5521 OP_MODE.R_MODE != rnu", "did you mean run?"),
    ],
)
@pytest.mark.parametrize("command", ["expect", "until", "--expect"])
def test_a_misspelt_value_is_refused(command, condition, said):
    if command == "--expect":
        done = call_vdev("replay", *CHIPS, "--expect", condition, "-", input="w2@0x32 0x02 0x01\n")
    else:
        done = call_vdev("shell", *CHIPS, "-c", f"{command} {condition}")
    assert done.returncode == 2
    assert said in done.stderr


def test_a_readings_word_may_be_in_any_letter_case():
    script = "expect lp39542 FLASH != Spent; expect lp5521 Clock EXTERNAL"
    assert call_vdev("shell", "-c", script).returncode == 0


def test_a_users_chip_may_have_any_words_but_not_under_an_leds_name(tmp_path):
    (tmp_path / "own.py").write_text(OWN_CHIP)
    conditions = ["clock auto", "clock != manual", "torch.reading cold", "torch != of"]
    script = "\n".join(f"expect lp5562 {each}" for each in conditions)
    done = run_vdev("shell", "--load=own.py", "--chip=lp5562", input=script, cwd=tmp_path)
    assert done.returncode == 2
    [complaint] = done.stderr.splitlines()
    assert ":4: unknown LED state 'of'" in complaint
