"""A rule is reported when it is really broken, and at no other time."""

import math

import pytest

import vdev

from lp395x import Unit, near, pattern_command
from lp395x_activity import MODELS, SOUNDS, act, random_actions
from support import rules

RED, GREEN, BLUE = (pattern_command(**{color: 7}) for color in "rgb")
WHITE = pattern_command(7, 7, 7)
OVERLOAD = ["boost-overload"]
SEEDS = range(20)


def happened(board):
    """The rules broken by now, without those that are foreseen."""
    return [each.rule for each in board.violations if each.time <= board.now]


def loaded(board, enables, spare_ma):
    """An LP39542 with this much of its 400 mA left for colour outputs of 21.8 mA each."""
    unit = Unit(board, "lp39542").start(enables).write(0x12, 0x3F, 0x3F).write(0x10, 0x05)
    code = round((400 - 288.3 - spare_ma) * 10 / 6)
    return unit.write(0x08, 0x03, code, code)


def test_colours_that_take_turns_in_a_pattern_do_not_add_up(board):
    unit = loaded(board, 0x60, 50).write(0x50, *RED, *GREEN, *BLUE).write(0x11, 0x06)
    unit.write(0x00, 0x3F).at(365 * 86_400)
    assert rules(board) == []


def test_a_pattern_is_reported_once_when_its_heavy_command_begins(board):
    unit = loaded(board, 0x60, 50).write(0x00, 0x00).write(0x50, *RED, *GREEN, *WHITE)
    began = unit.write(0x11, 0x06).board.now
    unit.write(0x00, 0x3F).at(365 * 86_400)
    assert [(each.rule, each.time - began) for each in board.violations] == [
        ("boost-overload", near(2 * 0.197, 1e-5))
    ]


def test_a_transition_that_is_always_cut_short_never_reaches_its_load(board):
    slow_white, dark = pattern_command(7, 7, 7, tt=7), pattern_command(cet=1)
    unit = loaded(board, 0x60, 50).write(0x50, *slow_white, *dark).write(0x11, 0x06)
    unit.write(0x00, 0x3F).at(365 * 86_400)
    assert rules(board) == []


@pytest.mark.parametrize(("green_cycle", "expected"), [(0x0B, []), (0x0D, OVERLOAD)])
def test_blinking_outputs_add_up_only_if_their_times_meet(board, green_cycle, expected):
    # Red has the first half of each second. Green has the second half of 1 s, or of 3 s.
    unit = loaded(board, 0x61, 30).write(0x01, 0xA0, 0x0B, 0xAA, green_cycle).write(0x11, 0x08)
    unit.write(0x00, 0x30).at(365 * 86_400)
    assert rules(board) == expected


@pytest.mark.parametrize(("cet", "expected"), [(7, []), (8, OVERLOAD)])
def test_a_pattern_and_a_blink_add_up_unless_they_stay_in_step(board, cet, expected):
    """Red has the first 197 ms of a lap. Only a lap of 17.5 s keeps it off the blink's half."""
    dark = [*pattern_command(cet=cet), *pattern_command(cet=15) * 5]
    unit = loaded(board, 0x61, 30).write(0x50, *RED, *dark).write(0x01, 0xAA, 0x0A)
    unit.write(0x11, 0x0E).write(0x00, 0x24).at(365 * 86_400)
    assert rules(board) == expected


@pytest.mark.parametrize(("mapping", "expected"), [(0x04, []), (0x08, OVERLOAD)])
def test_audio_adds_up_only_the_colours_that_a_sound_lights_together(board, mapping, expected):
    unit = loaded(board, 0x63, 70).write(0x2A, 0x04, mapping).write(0x00, 0x3F).at(10)
    assert rules(board) == []
    unit.chip.feed_audio(SOUNDS[2], 4000)
    unit.at(20)
    assert rules(board) == expected


def test_fades_in_opposite_directions_do_not_add_up(board):
    unit = Unit(board, "lp39542").start().write(0x10, 0x05).write(0x08, 0x03, 255, 0)
    unit.write(0x08, 0x1B).write(0x0A, 255).write(0x09, 0).at(2)
    assert rules(board) == []
    # With 288.3 mA of flash and 51 mA of WLED5-6, four LEDs pass 400 mA at 15.2 mA each.
    seen = unit.write(0x09, 255).around(1.3 * 152 / 255, lambda: happened(board))
    assert seen == [[], OVERLOAD]


def test_an_overload_that_has_faded_away_is_reported_anew(board):
    unit = Unit(board, "lp39542").start().write(0x10, 0x05).write(0x08, 0x03, 255, 255)
    unit.write(0x08, 0x1B).write(0x09, 0).at(2).write(0x10, 0x07)
    assert rules(board) == OVERLOAD * 2


def test_a_state_inside_one_burst_breaks_no_rule(board):
    Unit(board, "lp39542").start().write(0x10, 0x05).write(0x08, 0x03, 100, 255).write(0x2B, 0x08)
    board.write(0x55, [0x09, 255, 0])
    board.write(0x55, [0x2A, 0x14, 0x04])
    assert rules(board) == []
    board.write(0x55, [0x0A, 255])
    board.write(0x55, [0x2B, 0x08])
    assert rules(board) == ["boost-overload", "undefined-value"]


def test_an_undefined_audio_mode_matters_only_out_of_standby(board):
    unit = Unit(board, "lp3952").write(0x2A, 0x04, 0x0C)
    assert rules(board) == []
    assert rules(unit.start().board) == ["undefined-value"]


def test_an_led_that_the_boost_cannot_light_is_no_load(board):
    unit = Unit(board, "lp3958").write(0x02, 0x3F, 0x03, 255, 200).write(0x00, 0x4E).start()
    assert (unit.chip.led("MAIN").supplied, rules(board)) == (False, [])
    unit.write(0x0D, 14)
    [violation] = board.violations
    assert (
        "90 mA from the boost converter, whose recommended load is at most 70" in violation.message
    )


def test_an_open_led_carries_no_current(make_board):
    board = make_board(["lp3952,R_BALLAST=47"])
    with board.inject("open-led", chip="lp3952", led="R1"):
        Unit(board, "lp3952").start().write(0x00, 0xE0)
        assert rules(board) == []
    [violation] = board.violations
    assert "60.6 mA" in violation.message
    assert "R_BALLAST" in violation.message


def test_too_much_current_is_reported_when_the_pattern_lights_the_output(make_board):
    unit = Unit(make_board(["lp3952,R_RGB=2.7k"]), "lp3952").start().write(0x12, 0x30)
    unit.write(0x50, *GREEN, *RED).write(0x11, 0x06).write(0x00, 0x20)
    assert happened(unit.at(0.19).board) == []
    assert rules(unit.at(1000).board) == ["led-overcurrent"]


@pytest.mark.parametrize(
    ("idle", "using"),
    [
        ([(0x08, 0x07, 9, 9), (0x07, 0x40)], (0x08, 0x03)),  # DISPL overrides WLED5_6_PWM.
        ([(0x08, 0x01, 9, 9), (0x07, 0x80)], (0x08, 0x03)),
        ([(0x08, 0x03, 0, 9), (0x07, 0x80)], (0x09, 9)),
        ([(0x00, 0x1F), (0x07, 0x20)], (0x00, 0x20)),
        ([(0x10, 0x20)], (0x10, 0x21)),
    ],
)
def test_fast_pwm_matters_only_once_it_gates_an_output_that_is_on(make_board, idle, using):
    unit = Unit(make_board(["lp39542,PWM_HZ=20k"]), "lp39542").start()
    for write in idle:
        unit.write(*write)
    assert rules(unit.board) == []
    assert rules(unit.write(*using).board) == ["pwm-too-fast"]


def test_the_external_clock_may_be_selected_first_and_fed_next_as_the_datasheet_says(board):
    unit = Unit(board, "lp39542").start(0xE0).write(0x00, 0x3F).write(0x10, 0x01)
    unit.chip.set_input("PWM_HZ", 5e6)
    unit.chip.set_pin("FLASH_EN", True)
    unit.write(0x00, 0)
    assert "sync-without-clock" not in rules(board)
    unit.chip.set_input("PWM_HZ", 0)
    assert rules(board)[-1] == "sync-without-clock"


@pytest.mark.parametrize("model", ["lp3952", "lp39542"])
def test_a_supply_under_3_v_needs_an_external_ldo(make_board, model):
    [violation] = Unit(make_board([f"{model},VDD=2.8"]), model).start().board.violations
    assert "2.7 V with an external LDO" in violation.message
    unit = Unit(make_board([f"{model},VDD=2.7,EXT_LDO=1"]), model).start()
    assert rules(unit.board) == []
    unit.chip.set_input("VDD", 2.69)
    assert rules(unit.board) == ["supply-out-of-range"]


@pytest.mark.parametrize("model", MODELS)
def test_more_than_6_v_is_reported_in_standby_too(make_board, model):
    seen = [rules(make_board([f"{model},VDD={volts}"])) for volts in (6, 6.1)]
    assert seen == [[], ["supply-out-of-range"]]


def test_a_reset_pulse_without_a_supply_has_no_length_to_keep(make_board):
    board = make_board(["lp3958,VDD=0"])
    for level in (False, True):
        board["lp3958"].set_pin("NRST", level)
    assert rules(board) == []


@pytest.mark.parametrize(
    ("spec", "rating_ma"),
    [("lp3952,R_RGB=500,R_BALLAST=20", 300), ("lp39542,R_RGB=3k", 400), ("lp3958", 70)],
)
def test_an_overload_is_reported_at_the_first_moment_of_too_much_load(spec, rating_ma):
    """The oracle looks at the load after every transfer, and at every change of an LED."""
    model, outcomes = spec.partition(",")[0], set()
    for seed in SEEDS:
        board, first = vdev.Board([spec]), None
        chip = board[model]
        for action in random_actions(model, seed, 25):
            if action[0] not in ("write", "advance", "sound"):
                continue
            ends = board.now + (action[1] if action[0] == "advance" else 0)
            if action[0] != "advance":
                act(board, action)
            while first is None:
                readings = chip.inspect().readings
                if readings["boost_hz"] and readings["load_ma"] > rating_ma + 1e-9:
                    first = board.now
                elif board.now >= ends - 1e-9:
                    break
                else:
                    board.advance_to_change(ends - board.now)
        overloads = [each.time for each in board.violations if each.rule == "boost-overload"]
        reported = [time for time in overloads if time <= board.now]
        assert reported[:1] == ([] if first is None else [near(first, 1e-9)]), f"seed {seed}"
        outcomes.add(first is None)
    assert outcomes == {True, False}


def test_the_load_is_the_exactly_rounded_sum_on_every_python():
    unit = Unit(vdev.Board(["lp39542"]), "lp39542").start().write(0x08, 0x03)
    for code in range(256):
        load_ma = unit.write(0x09, code, 255 - code).chip.reading("load_ma")
        assert load_ma == math.fsum([code / 10] * 4 + [(255 - code) / 10] * 2)


@pytest.mark.parametrize("name", ["R2", "G2", "B2"])
def test_an_output_that_its_pattern_never_lights_needs_no_supply(name):
    others = pattern_command(*(0 if color == name[0] else 7 for color in "RGB"))
    unit = Unit(vdev.Board(["lp3952,VF_R=5,VF_G=5,VF_B=5"]), "lp3952").start()
    unit.write(0x50, *others).write(0x11, 0x06).write(0x00, 0x04 >> "RGB".index(name[0]))
    assert unit.at(1).board.warnings == []
    assert [each.rule for each in unit.write(0x50, *WHITE).at(1).board.warnings] == [
        "led-not-supplied"
    ]


def test_too_much_current_is_reported_anew_once_it_has_been_right():
    unit = Unit(vdev.Board(["lp3958,R_KEY=6k"]), "lp3958").start().write(0x00, 0x48)
    for max_current in (0x30, 0x00, 0x30):
        unit.write(0x02, max_current)
    assert rules(unit.board) == ["led-overcurrent"] * 2


@pytest.mark.parametrize(
    ("spec", "writes", "rule", "seconds"),
    [
        ("lp3952,R_RGB=2.7k", [(0x12, 0x30), (0x00, 0x20)], "led-overcurrent", 0.020),
        ("lp3952,V_LED=9", [(0x00, 0xA0)], "led-overcurrent", 0.020),
        ("lp39542", [(0x08, 0x02, 100), (0x10, 0x07)], "boost-overload", 0.020),
        ("lp3952,VF_R=5", [(0x00, 0x20)], "led-not-supplied", 0.120),
        ("lp3952", [(0x50, *RED), (0x00, 0x20)], "pattern-not-started", 0.120),
        ("lp39542,PWM_HZ=2k", [(0x07, 0x20), (0x00, 0x20)], "pwm-too-fast", 0.020),
    ],
)
def test_a_state_that_is_set_up_in_standby_counts_from_the_end_of_both_startups(
    spec, writes, rule, seconds
):
    board = vdev.Board([spec])
    unit = Unit(board, spec.partition(",")[0])
    for write in writes:
        unit.write(*write)
    began = unit.at(1).write(0x0B, 0x60).board.now
    unit.at(1)
    assert [(each.rule, each.time - began) for each in (*board.violations, *board.warnings)] == [
        (rule, near(seconds, 1e-5))
    ]


def test_with_the_boost_off_no_load_is_an_overload():
    unit = Unit(vdev.Board(["lp39542,VDD=5"]), "lp39542").start(0x40)
    unit.write(0x08, 0x02, 100).write(0x10, 0x07)
    assert (unit.chip.reading("load_ma") > 400, rules(unit.board)) == (True, [])


@pytest.mark.parametrize(
    ("rule", "writes", "switch"),
    [
        ("sync-without-clock", [(0x0B, 0xE0), (0x50, *RED), (0x11, 0x06)], (0x00, 0x20)),
        ("undefined-value", [(0x2A, 0x04)], (0x2B, 0x0C)),
    ],
)
def test_a_lasting_state_is_reported_each_time_that_it_begins(rule, writes, switch):
    unit, (register, value) = Unit(vdev.Board(["lp39542"]), "lp39542").start(), switch
    for write in (*writes, (register, value), (register, value), (register, 0), (register, value)):
        unit.write(*write)
    assert rules(unit.board) == [rule] * 2


def test_a_pattern_that_was_not_started_names_only_the_outputs_that_it_leaves_fully_on():
    unit = Unit(vdev.Board(["lp3952,PWM_HZ=200"]), "lp3952").start(0x61).write(0x07, 0x01)
    [warning] = unit.write(0x50, *BLUE).write(0x00, 0x27).board.warnings
    assert "leaves R2, G2 fully on" in warning.message


def test_a_pattern_whose_first_command_is_empty_is_not_waiting_to_be_started():
    unit = Unit(vdev.Board(["lp3952"]), "lp3952").start().write(0x52, *RED).write(0x00, 0x20)
    assert (unit.at(1).board.warnings, unit.chip.inspect().assumptions) == ([], {})


def test_a_change_to_the_last_command_makes_a_pattern_one_that_was_never_started():
    unit = Unit(vdev.Board(["lp3952"]), "lp3952").start().write(0x50, *RED).write(0x11, 0x04)
    unit.write(0x11, 0x00).write(0x5F, 0x01).write(0x00, 0x20)
    assert [each.rule for each in unit.board.warnings] == ["pattern-not-started"]
