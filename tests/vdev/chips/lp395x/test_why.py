"""Every cause that `why` gives is true, and typing its commands into the shell ends it."""

import pytest

import vdev

from lp395x import Unit, pattern_command
from lp395x_activity import MODELS, SOUNDS, random_board
from remedies import mend
from support import causes

SEEDS = range(25)


def lit(chip, name):
    led = chip.led(name)
    return led.on and led.supplied


def commands(chip, name):
    return [command for reason in chip.why(name) for command in reason.commands]


@pytest.mark.parametrize("model", MODELS)
def test_each_remedy_ends_its_cause_and_repeating_them_lights_the_led(model):
    for seed in SEEDS:
        start = random_board(model, seed, seed % 5 * 15).snapshot()
        board = vdev.Board.from_snapshot(start)
        chip = board[model]
        for name in [output.name for output in chip.info.leds if not lit(chip, output.name)]:
            board.restore(start)
            for _ in range(6):
                reasons = chip.why(name)
                assert bool(reasons) != lit(chip, name), (seed, name)
                for reason in reasons:
                    assert reason.commands
                    mend(board, reason)
                    assert reason.cause not in causes(chip, name), (seed, name)
                if not commands(chip, name):
                    break
            assert lit(chip, name), (seed, name, chip.why(name))


def test_a_dark_led_of_a_fresh_lp3958_needs_these_commands(board):
    assert commands(board["lp3958"], "MAIN") == [
        "set lp3958 ENABLES.NSTBY 1",
        "set lp3958 BOOST_OUTPUT 14",  # 12.8 V for the LEDs and 0.4 V for the sink.
        "set lp3958 ENABLES.EN_BOOST 1",
        "set lp3958 WLED_CONTROL.EN_MAIN 1",
        "set lp3958 MAIN_CURRENT 100",
    ]


def test_the_boost_value_is_one_from_the_datasheets_table(make_board):
    board = make_board(["lp3952,VF_G=4.5"])
    chip = Unit(board, "lp3952").write(0x0D, 0).write(0x00, 0x10).start().chip
    assert (causes(chip, "G1"), commands(chip, "G1")) == (
        ["it needs 4.60 V and gets 4.00 V"],
        ["set lp3952 BOOST_OUTPUT 15"],
    )


def test_only_another_led_helps_one_that_needs_more_than_the_boost_has(make_board):
    unit = Unit(make_board(["lp3958,VF_MAIN=19"]), "lp3958").write(0x0D, 18).write(0x03, 2, 9)
    [reason] = unit.start().chip.why("MAIN")
    assert reason.cause == "it needs 19.40 V and gets 18.00 V"
    assert reason.commands == ("input lp3958 VF_MAIN 12.8",)
    assert "at most 18 V" in reason.remedy


@pytest.mark.parametrize(
    ("control", "volts", "cause"),
    [
        (0xD0, 3.2, "it gets 3.2 V, and conducts only above 3.2 V"),
        (0x10, 3.299, "it needs 3.300 V and gets 3.299 V"),
    ],
)
def test_a_supply_that_only_just_falls_short_does_not_look_enough(board, control, volts, cause):
    chip = Unit(board, "lp3952").write(0x00, control).start().chip
    chip.set_input("V_LED", volts)
    assert causes(chip, "G1") == [cause]


def test_a_gate_names_the_pin_or_the_duty_whichever_holds_it_shut(board):
    chip = Unit(board, "lp3952").write(0x00, 0x20).write(0x07, 0x20).start().chip
    assert causes(chip, "R1") == ["external PWM gates it, and PWM is low"]
    chip.set_pin("PWM", True)
    chip.set_input("PWM_DUTY", 0)
    chip.set_input("PWM_HZ", 200)
    assert causes(chip, "R1") == ["external PWM gates it, and PWM_DUTY is 0"]


def test_a_pattern_tells_a_transition_from_a_later_turn_and_from_no_turn(board):
    unit = Unit(board, "lp3952").start().write(0x00, 0x38)
    unit.write(0x50, *pattern_command(r=7, tt=7), *pattern_command(g=7)).write(0x11, 0x06).at(0.01)
    assert [causes(unit.chip, name) for name in ("R1", "G1", "B1")] == [
        ["the transition to command 1 has only just begun"],
        ["the pattern has G at 0 in command 1"],
        ["every command that the pattern has yet to run has B at 0"],
    ]
    assert commands(unit.chip, "G1") == ["advance 187ms"]


def test_a_stopped_clock_is_no_cause_for_an_output_that_it_leaves_lit(board):
    unit = Unit(board, "lp39542").start(0xE0)
    unit.write(0x50, *pattern_command(r=7), *pattern_command(g=7)).write(0x11, 0x04)
    assert causes(unit.chip, "R1") == ["its switch bit is off"]
    assert "set lp39542 ENABLES.PWM_SYNC 0" in commands(unit.chip, "G1")


def test_a_quiet_sound_is_given_the_gain_that_lights_the_colour(board):
    unit = Unit(board, "lp3952").start(0x63).write(0x00, 0x3F).write(0x2A, 0x04, 0x08)
    unit.chip.feed_audio(SOUNDS[1], 4000)
    # Red begins at 2/3 of full scale, which an amplitude of 0.3 passes at 9 dB but not at 6.
    assert commands(unit.chip, "R1") == ["set lp3952 AUDIO_SYNC_CTRL1.GAIN_SEL 3"]


def test_the_wait_for_startup_follows_a_slow_oscillator(make_board):
    unit = Unit(make_board(["lp3958,R_RT=164k"]), "lp3958").write(0x00, 0x48).write(0x0B, 0x60)
    [reason] = unit.at(0.0150005).chip.why("KEY1")
    assert (reason.remedy, reason.commands) == ("only time will help: wait 45ms", ("advance 45ms",))


def test_a_reset_held_by_another_chips_gpio_is_mended_there(make_board):
    board = make_board(["lp3958", "lp3952"], wires=[["lp3958.GPIO1", "lp3952.NRST"]])
    Unit(board, "lp3958").write(0x06, 0x02)
    reason = board["lp3952"].why("R1")[0]
    assert reason.commands[0] == "set lp3958 GPIO_DATA.DATA1 1"
    mend(board, reason)
    assert board["lp3952"].mode == "standby"
