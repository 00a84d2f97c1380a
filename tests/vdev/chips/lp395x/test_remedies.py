"""The commands that `why` gives for each cause, and the length of each wait."""

import numpy as np
import pytest

import vdev

from lp395x import Unit, pattern_command

RED, GREEN = pattern_command(r=7), pattern_command(g=7)
SLOW_RED = pattern_command(r=7, tt=7)
"""Its first step comes after 3539 ms / 256, or 13.825 ms."""
RESTART = ["PATTERN_GEN_CTRL.RGB_START 0", "PATTERN_GEN_CTRL.RGB_START 1"]
R1_ON, BLINKING = (0x00, 0x20), [(0x0B, 0x61), (0x00, 0x20)]


def make(spec, *writes):
    unit = Unit(vdev.Board([spec]), spec.partition(",")[0]).start()
    for write in writes:
        unit.write(*write)
    return unit


def only_reason(unit, led):
    [reason] = unit.chip.why(led)
    name = unit.chip.name
    return reason.cause, [each.split(f" {name} ")[-1] for each in reason.commands]


@pytest.mark.parametrize(
    ("writes", "seconds", "cause", "commands"),
    [
        ([(0x11, 0x06)], 1, "command 1 is empty", ["COMMAND_1A.R 7"]),
        ([(0x11, 0x04)], 1, "command 1 is empty", ["COMMAND_1A.R 7", *RESTART]),
        ([(0x50, *RED, *GREEN), (0x11, 0x04)], 1, "has finished with R at 0", RESTART),
        ([(0x50, *RED, *GREEN), (0x11, 0x04)], 0.3, "has yet to run", RESTART),
        (
            [(0x50, *GREEN, 0, 0, *RED), (0x11, 0x04)],
            1,
            "has finished",
            ["COMMAND_1A.R 7", *RESTART],
        ),
        ([(0x50, *GREEN * 7, *RED), (0x11, 0x04)], 0.379, "command 2", ["advance 1s"]),
        ([(0x50, *RED, *GREEN * 7), (0x11, 0x06)], 0.276, "command 2", ["advance 1.3s"]),
        ([(0x50, *GREEN * 3, *RED), (0x11, 0x04)], 0.491, "command 3", ["advance 100ms"]),
        ([(0x50, *GREEN, *SLOW_RED), (0x11, 0x04)], 0.198, "to command 2", ["advance 12.825ms"]),
        ([(0x50, *GREEN * 2, *SLOW_RED), (0x11, 4)], 0.395, "to command 3", ["advance 12.825ms"]),
        ([*BLINKING, (1, 0x00, 0x0B), (0x11, 8)], 1, "no time on", ["R1_BLINK.R1_ON 10"]),
        ([*BLINKING, (1, 0x5F, 0x0B), (0x11, 8)], 1, "no time on", ["R1_BLINK.R1_OFF 0"]),
        ([*BLINKING, (1, 0x87, 0x0B), (0x11, 8)], 0.05, "dark part", ["advance 150ms"]),
        ([*BLINKING, (1, 0x87, 0x0B), (0x11, 8)], 2.75, "dark part", ["advance 450ms"]),
    ],
)
def test_a_dark_colour_output(writes, seconds, cause, commands):
    found_cause, found = only_reason(make("lp3952", R1_ON, *writes).at(seconds + 1e-9), "R1")
    assert (cause in found_cause, found) == (True, commands)


@pytest.mark.parametrize(
    ("spec", "commands"),
    [
        ("lp3952,V_LED=3", ["V_LED 3.8"]),
        ("lp3952,V_LED=3,VF_G=19.8", ["V_LED 20"]),
        ("lp3952,V_LED=3,VF_G=20", ["VF_G 3.2", "V_LED 3.8"]),
        ("lp3952,V_LED=3,VF_G=3.23", ["V_LED 3.8"]),
        ("lp3952,V_LED=3.3,VF_G=20", ["VF_G 3.2"]),
        ("lp3952,V_LED=5,VF_G=20", ["VF_G 3.2"]),
        ("lp3952,VF_G=5.05", ["BOOST_OUTPUT 127"]),
        ("lp3952,VF_G=5.2", ["BOOST_OUTPUT 255"]),
        ("lp3952,VF_G=5.21", ["VF_G 3.2"]),
    ],
)
def test_too_little_voltage(spec, commands):
    assert only_reason(make(spec, (0x00, 0x10)), "G1")[1] == commands


@pytest.mark.parametrize(
    ("control", "keypad", "command"),
    [
        (0x08, 0x00, "CONTROL.EN_KEYP 1"),
        (0xC8, 0x00, "KEYPAD.BRIGHT 7"),
        (0xC8, 0x1E, "KEYPAD.BALANCE 6"),
    ],
)
def test_a_dark_key(control, keypad, command):
    assert only_reason(make("lp3958", (0x00, control, keypad)), "KEY1")[1] == [command]


@pytest.mark.parametrize(("hertz", "waits"), [(49_999, False), (50_000, True), (5_000_000, True)])
def test_an_external_clock_under_1_percent_is_not_worth_waiting_for(hertz, waits):
    unit = make(f"lp39542,PWM_HZ={hertz}", (0x0B, 0xE0), R1_ON, (0x50, *GREEN, *RED), (0x11, 0x04))
    cause, [command] = only_reason(unit, "R1")
    assert command.startswith("advance") == waits
    assert ("runs at 49999 Hz" in cause) != waits


@pytest.mark.parametrize("asked_at_s", [0, 1])
@pytest.mark.parametrize(("silence_s", "command"), [(1.9, "advance 1.9"), (2.1, "EN_SYNC 0")])
def test_why_looks_2_s_into_a_sound(silence_s, command, asked_at_s):
    unit = make("lp3952", (0x0B, 0x63), R1_ON, (0x2A, 0x1C)).at(asked_at_s + 0.001)
    sound = np.concatenate([np.zeros(int(4000 * silence_s)), np.sin(np.arange(400))])
    unit.chip.feed_audio(sound, 4000)
    [found] = only_reason(unit, "R1")[1]
    assert command in found


@pytest.mark.parametrize("silence_s", [0, 3])
def test_the_offer_to_stop_audio_says_that_it_rests_on_an_assumption(silence_s):
    unit = make("lp3952", (0x0B, 0x63), R1_ON, (0x2A, 0x1C))
    if silence_s:
        unit.chip.feed_audio(np.append(np.zeros(4000 * silence_s), 0.5), 4000)
    cause, commands = only_reason(unit, "R1")
    assert commands == ["AUDIO_SYNC_CTRL1.EN_SYNC 0"]
    assert "a real chip may keep it dark" in cause


@pytest.mark.parametrize(("amplitude", "gain"), [(0.07, 7), (0.6, 1)])
def test_the_nearest_gain_that_lights_red_is_offered(amplitude, gain):
    """Red begins at 2/3 of full scale, which 0.07 passes at 21 dB and not at 18."""
    unit = make("lp3952", (0x0B, 0x63), R1_ON, (0x2A, 0x04, 0x08))
    swell = np.minimum(1, np.arange(8000) / 400)
    unit.chip.feed_audio(amplitude * swell * np.sin(np.arange(8000) * 1.7), 16_000)
    assert only_reason(unit, "R1")[1] == [f"AUDIO_SYNC_CTRL1.GAIN_SEL {gain}"]


@pytest.mark.parametrize(("present", "offered"), [(0, 3), (1, 3), (2, 3), (6, 4), (7, 4)])
def test_the_gain_that_is_offered_may_be_a_lower_one(present, offered):
    """Green lights from 1/3 to 2/3 of full scale, where 9 and 12 dB bring an amplitude of 0.15."""
    unit = make("lp3952", (0x0B, 0x63), (0x00, 0x10), (0x2A, present << 5, 0x04))
    unit.chip.feed_audio(0.15 * np.sin(np.arange(9600) * 0.7), 48_000)
    unit.at(0.05).write(0x2A, present << 5 | 0x04)
    assert only_reason(unit, "G1")[1] == [f"AUDIO_SYNC_CTRL1.GAIN_SEL {offered}"]


def test_the_wait_for_a_sound_ends_with_its_first_loud_frame():
    unit = make("lp3952", (0x0B, 0x63), R1_ON, (0x2A, 0x14))
    unit.board.advance(0.0990005 - unit.board.now)
    unit.chip.feed_audio(np.concatenate([np.zeros(4800), np.sin(np.arange(960) * 0.1)]), 48_000)
    assert only_reason(unit, "R1")[1] == ["advance 105ms"]


@pytest.mark.parametrize(
    ("led", "control", "register"), [("WLED1", 0x0A, 0x09), ("WLED5", 0x11, 0x0A)]
)
def test_the_wait_for_a_fade_ends_with_its_first_code(led, control, register):
    """That takes 1.3 s / 255, or 5.098 ms."""
    unit = make("lp39542", (0x08, control), (register, 100)).at(0.001)
    assert only_reason(unit, led) == ("its fade has only just begun", ["advance 4.099ms"])


@pytest.mark.parametrize(
    ("enables", "seconds", "cause", "wait"),
    [
        (0x40, 0.0030005, "the chip is starting up", "7ms"),
        (0x60, 0.0030005, "the chip is starting up", "17ms"),
        (0x60, 0.0130005, "the boost converter is starting up", "7ms"),
    ],
)
def test_the_wait_for_startup_includes_the_boosts(enables, seconds, cause, wait):
    unit = make("lp3952", (0x0B, 0x00), R1_ON, (0x0B, enables)).at(seconds)
    assert only_reason(unit, "R1") == (cause, [f"advance {wait}"])


@pytest.mark.parametrize(
    ("spec", "writes", "led", "commands"),
    [
        ("lp3952,VF_G=3.8", [(0x0B, 0x40), (0x0D, 0), (0, 0x10)], "G1", ["ENABLES.EN_BOOST 1"]),
        ("lp3952,VF_G=4.9", [(0x0B, 0x40), (0x00, 0x10)], "G1", ["ENABLES.EN_BOOST 1"]),
        ("lp3952,VF_G=4.15", [(0x0D, 0), (0x00, 0x10)], "G1", ["BOOST_OUTPUT 1"]),
        ("lp3958,VF_SUB=7.7", [(0x03, 0x01, 0, 9)], "SUB", ["BOOST_OUTPUT 9"]),
        ("lp3958,VF_MAIN=17.6", [(0x03, 0x02, 9)], "MAIN", ["BOOST_OUTPUT 18"]),
        ("lp3958,VF_MAIN=19", [(0x03, 0x02, 9)], "MAIN", ["VF_MAIN 12.8", "BOOST_OUTPUT 14"]),
    ],
)
def test_the_boost_is_given_the_least_voltage_that_is_enough(spec, writes, led, commands):
    assert only_reason(make(spec, *writes), led)[1] == commands


def test_a_boost_that_has_not_started_yet_is_spoken_of_in_the_future():
    unit = make("lp3952,VF_G=5", (0x0B, 0x20), (0x00, 0x10))
    assert unit.chip.why("G1")[1].cause == "it needs 5.10 V and will get 5.00 V"


def test_a_colour_that_is_written_into_the_command_in_progress_comes_with_the_next_lap():
    unit = make("lp3952", R1_ON, (0x50, *GREEN * 8), (0x11, 0x06)).at(0.0760005)
    unit.board.write(0x54, [0x50, *RED])
    assert only_reason(unit, "R1")[1] == ["advance 1.499905s"]


def test_a_pattern_that_has_not_begun_is_judged_by_all_its_commands():
    unit = make("lp3952", (0x0B, 0x00), R1_ON, (0x50, *GREEN), (0x11, 0x04))
    assert unit.chip.why("R1")[1].cause == "every command of the pattern has R at 0"


def test_a_restart_is_enough_for_a_colour_that_any_command_has():
    unit = make("lp3952", R1_ON, (0x50, *GREEN * 3, *RED, *GREEN), (0x11, 0x04)).at(2)
    assert only_reason(unit, "R1")[1] == RESTART


@pytest.mark.parametrize(
    ("model", "writes", "led", "pin"),
    [
        ("lp39542", [R1_ON, (0x07, 0x20)], "R1", "SYNC_PWM"),
        ("lp3958", [(0x00, 0x48), (0x06, 0x10), (0x2B, 0x10)], "KEY1", "GPIO0"),
    ],
)
def test_a_gate_is_named_by_the_chips_own_pin(model, writes, led, pin):
    assert only_reason(make(model, *writes), led)[0] == f"external PWM gates it, and {pin} is low"


@pytest.mark.parametrize(("led", "switch"), [("R2", 0x04), ("G2", 0x02), ("B2", 0x01)])
def test_the_second_three_outputs_are_judged_by_their_own_colours(led, switch):
    others = pattern_command(*(0 if color == led[0] else 7 for color in "RGB"))
    unit = make("lp3952", (0x00, switch), (0x50, *others), (0x11, 0x04)).at(1)
    assert only_reason(unit, led)[0] == f"the pattern has finished with {led[0]} at 0"


def test_a_pattern_that_has_not_begun_will_begin_with_command_1():
    unit = make("lp3952", (0x0B, 0x00), R1_ON, (0x50, *RED, *GREEN), (0x11, 0x04))
    assert only_reason(unit, "R1")[0] == "the chip is in standby"


def test_a_gated_output_is_taken_from_external_pwm():
    unit = make("lp3952", R1_ON, (0x07, 0x20))
    assert only_reason(unit, "R1")[1] == ["EXT_PWM_CONTROL.R1_PWM 0"]


def test_a_chip_in_reset_is_released_and_then_taken_out_of_standby():
    unit = make("lp3952")
    unit.chip.set_pin("NRST", False)
    release, wake = unit.chip.why("R1")[:2]
    assert (release.remedy, wake.remedy) == ("drive NRST high", "set ENABLES.NSTBY to 1")


def test_a_spent_flash_is_armed_again():
    unit = make("lp39542", (0x10, 0x01))
    for level in (True, False):
        unit.chip.set_pin("FLASH_EN", level)
    assert only_reason(unit.at(1), "FLASH")[1] == ["HC_FLASH.EN_HCFLASH 0", "HC_FLASH.EN_HCFLASH 1"]


def test_an_output_that_follows_audio_needs_the_audio_input():
    unit = make("lp3952", (0x0B, 0x63), R1_ON, (0x2A, 0x17))
    unit.chip.feed_audio(np.sin(np.arange(400)), 4000)
    assert only_reason(unit, "R1")[1] == ["AUDIO_SYNC_CTRL1.INPUT_SEL 0"]


def test_a_finished_pattern_is_not_waited_for_though_its_memory_has_since_been_given_the_colour():
    unit = make("lp3952", R1_ON, (0x50, *GREEN), (0x11, 0x04)).at(1).write(0x52, *RED)
    assert only_reason(unit, "R1")[1] == RESTART


def test_a_remedy_that_is_no_write_is_named_before_the_write():
    [reason] = make("lp3952", (0x0B, 0x63), R1_ON, (0x2A, 0x14)).chip.why("R1")
    assert reason.remedy == "feed a sound to ASE, or set AUDIO_SYNC_CTRL1.EN_SYNC to 0"


@pytest.mark.parametrize(("led", "register"), [("R1", 0x01), ("G1", 0x03), ("B1", 0x05)])
def test_a_blink_that_has_not_begun_is_judged_by_its_times(led, register):
    unit = make("lp3952", (0x0B, 0x01), (0x00, 0x38), (register, 0x00, 0x0B), (0x11, 0x08))
    causes = [reason.cause for reason in unit.chip.why(led)]
    assert causes == ["the chip is in standby", "its blink cycle has no time on"]
