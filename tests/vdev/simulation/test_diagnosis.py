"""What `why` does for every chip: the shell's form, and the faults that stand in a remedy's way."""

import msgspec
import pytest

import vdev

from remedies import mend, type_commands
from support import rules


def causes(chip, led):
    return [reason.cause for reason in chip.why(led)]


def test_the_shell_prints_each_command_after_an_arrow(board):
    assert "-> set lp5521 ENABLE.CHIP_EN 1\n" in type_commands(board, ["why lp5521 R"])


def test_a_reason_with_no_commands_shows_its_remedy_and_nothing_to_type():
    reason = msgspec.json.decode(b'{"cause":"it is off","remedy":"turn it on"}', type=vdev.Reason)
    assert str(reason) == "it is off\nturn it on"


def test_an_open_led_names_the_faults_to_remove(board):
    other = board.inject("open-led", chip="lp5521", led="G")
    board.inject("open-led", chip="lp5521", led="R")
    reason = board["lp5521"].why("R")[-1]
    assert reason.commands == ("faults remove 2",)
    mend(board, reason)
    assert [each.id for each in board.faults] == [other.id]


@pytest.mark.parametrize(
    "fault",
    [
        "brown-out,duration=1s",
        "overheat",
        "vanish",
        "nack-address",
        "bus-stuck",
        "drop-write,register=ENABLE",
        "stuck-bits,register=ENABLE,mask=0x40",
    ],
)
def test_a_fault_that_would_defeat_a_remedy_is_removed_first(board, fault):
    type_commands(board, [f"fault {fault},chip=lp5521", "fault drop-write chip=lp3952"])
    chip = board["lp5521"]
    mend(board, *chip.why("R"))
    assert chip.peek("ENABLE") == 0x40
    assert not [each for each in causes(chip, "R") if "VDD" in each or "thermal" in each]
    assert [each.rule.chip for each in board.faults] == [board["lp3952"].address]


def test_a_pin_that_another_chip_drives_low_is_raised_through_that_chip(make_board):
    board = make_board(["a=lp5521@0x32", "b=lp5521@0x33"], wires=[["a.GPO", "b.EN"]])
    reason = board["b"].why("R")[0]
    assert reason.cause == "the EN pin is low, as a.GPO drives it low"
    mend(board, reason)
    assert board["b"].pin("EN")


@pytest.mark.parametrize("model", ["lp5521", "lp3952", "lp39542", "lp3958"])
def test_vdd_above_the_absolute_maximum_is_reported_in_standby(board, model):
    board[model].set_input("VDD", 6.0)
    assert not rules(board)
    board[model].set_input("VDD", 6.1)
    assert rules(board) == ["supply-out-of-range"]
    assert "absolute maximum" in board.violations[0].message
