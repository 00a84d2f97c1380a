"""What `why` does for every chip: the shell's form, and the faults that stand in a remedy's way."""

import msgspec
import pytest

import vdev

from remedies import mend, type_commands
from support import causes, rules, run_vdev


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


def mend_until_lit(board, name, led):
    for _ in range(3):
        mend(board, *board[name].why(led))
    assert board[name].led(led).on


@pytest.mark.parametrize(
    ("model", "pin", "led"),
    [
        ("lp5521", "EN", "R"),
        ("lp3952", "NRST", "R1"),
        ("lp39542", "NRST", "FLASH"),
        ("lp3958", "NRST", "SUB"),
    ],
)
@pytest.mark.parametrize("state", ["", "pin a EN low", "input a VDD 0", "fault brown-out chip=a"])
def test_the_chip_that_pulls_a_pin_low_is_first_made_to_answer(make_board, model, pin, led, state):
    board = make_board(["a=lp5521@0x33", f"b={model}"], wires=[["a.GPO", f"b.{pin}"]])
    type_commands(board, [f"pin b {pin} low", state])
    mend_until_lit(board, "b", led)
    assert rules(board) == []


def test_a_chain_of_chips_is_woken_from_its_far_end(make_board):
    chips = ["a=lp5521@0x32", "b=lp5521@0x33", "lp3952"]
    board = make_board(chips, wires=[["a.GPO", "b.EN"], ["b.GPO", "lp3952.NRST"]])
    mend_until_lit(board, "lp3952", "R1")


@pytest.mark.parametrize(
    "wires", [[["a.GPO", "a.EN"]], [["a.GPO", "b.EN"], ["b.GPO", "a.EN"]]], ids=["self", "ring"]
)
def test_a_chip_that_nothing_can_wake_gets_no_commands_that_would_fail(make_board, wires):
    reasons = make_board(["a=lp5521@0x32", "b=lp5521@0x33"], wires=wires)["a"].why("R")
    assert {each.remedy.partition(":")[0] for each in reasons} == {"no command can help"}
    assert not any(each.commands for each in reasons)


def test_a_trigger_wire_that_is_held_low_is_freed_before_the_pulse(make_board):
    board = make_board(["lp5521", "lp3958"], wires=[["lp3958.GPIO1", "lp5521.TRIG"]])
    type_commands(board, ["set lp3958 GPIO_CONTROL 2", "program lp5521 f00040ff6000", "advance 1s"])
    [reason] = board["lp5521"].why("R")
    assert "lp3958.GPIO1 holds the wire low" in reason.cause
    mend(board, reason)
    assert board["lp5521"].led("R").on


@pytest.mark.parametrize(("delay", "left"), [("2s", 0), ("1ms", 1)])
def test_a_stretch_is_removed_only_if_it_would_time_the_transfer_out(board, delay, left):
    board.inject("stretch", delay=delay)
    mend_until_lit(board, "lp3952", "R1")
    assert len(board.faults) == left


def test_a_refused_transfer_names_the_chip_that_holds_the_reset_pin():
    wiring = ["--chip", "lp5521", "--chip", "lp3952", "--wire", "lp5521.GPO,lp3952.NRST"]
    result = run_vdev("shell", *wiring, "-c", "get lp3952 ENABLES")
    assert "-> set lp5521 GPO.GPO 1" in result.stderr
