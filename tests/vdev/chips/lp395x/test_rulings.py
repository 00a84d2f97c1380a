"""Rulings of the pages of the LP3952, LP39542 and LP3958 at their edges, in their order there.

test_audio_rulings.py has those on sound. The other files here have the plainer cases.
"""

import pytest

import vdev

from lp395x import RGB_MAX_MA, Unit, near, pattern_command
from support import rules

START, LOOP, LOG, BLINK = 0x04, 0x02, 0x01, 0x08
RED, GREEN, BLUE = (pattern_command(**{color: 7}) for color in "rgb")
OVERLOAD, OVERCURRENT = ["boost-overload"], ["led-overcurrent"]


def make(spec):
    return Unit(vdev.Board([spec]), spec.partition(",")[0])


def play(unit, *commands, control=START):
    unit.write(0x00, 0x3F).write(0x50, *(byte for each in commands for byte in each))
    return unit.write(0x11, control)


def resistor_for(milliamps, volts=123):
    return 1000 * volts / milliamps - 50


# Power.


@pytest.mark.parametrize("model", ["lp3952", "lp39542", "lp3958"])
def test_clearing_en_boost_ends_its_startup_at_once(model):
    unit = make(model).start(0x40).write(0x0B, 0x60).at(0.002)
    assert unit.chip.mode == "boost-startup"
    assert (unit.write(0x0B, 0x40).chip.mode, unit.chip.reading("boost_v")) == ("normal", 3.3)


def test_the_lp3952s_boost_rises_over_the_whole_of_its_startup():
    unit = make("lp3952").start(0x40).write(0x0B, 0x60)
    volts = [unit.at(ms / 1000).chip.reading("boost_v") for ms in (2.5, 9)]
    assert volts == near([3.3 + 1.7 * 0.25, 3.3 + 1.7 * 0.9])


def test_the_lp3958s_boost_rises_alike_on_a_board_that_has_only_just_been_switched_on():
    """It begins after the 10 ms of startup, and takes 15 ms from 3.3 V to 8 V."""
    unit = make("lp3958").write(0x0B, 0x60)
    volts = [unit.at(ms / 1000).chip.reading("boost_v") for ms in (11.5, 13, 22)]
    assert volts == near([3.3 + 4.7 * share for share in (0.1, 0.2, 0.8)])


@pytest.mark.parametrize(("vdd", "enables", "volts"), [(0.2, 0x00, 0), (5.5, 0x60, 5.2)])
def test_the_boosts_output_is_never_under_0_or_under_the_battery_less_its_diode(
    vdd, enables, volts
):
    unit = make("lp3952").start(enables)
    unit.chip.set_input("VDD", vdd)
    assert unit.chip.reading("boost_v") == volts


def begin_pattern(unit):
    """Each of these three returns a time at which an output changes, and how to see it change."""
    play(unit, RED, GREEN)
    return 0.197, lambda: unit.duty("R1") == 0


def begin_blinking(unit):
    unit.write(0x0B, unit.read(0x0B) | 0x01).write(0x00, 0x20).write(0x01, 0xA0, 0x0B)
    unit.write(0x11, BLINK)
    return 0.5, lambda: unit.duty("R1") == 0


def begin_fade(unit):
    unit.write(0x08, 0x0A, 51)
    return 1.3 * 51 / 255, lambda: unit.chip.led("WLED1").current_ma == 5.1


TIMED = [begin_pattern, begin_blinking, begin_fade]


@pytest.mark.parametrize("begin", TIMED)
def test_timed_outputs_keep_their_time_through_a_late_boost_startup(begin):
    unit = make("lp39542").start(0x40)
    seconds, changed = begin(unit)
    unit.at(0.1).board.write(0x55, [0x0B, unit.read(0x0B) | 0x20])
    assert unit.around(seconds, changed) == [False, True]


@pytest.mark.parametrize("begin", [begin_pattern, begin_blinking])
def test_what_is_started_during_a_late_boost_startup_begins_when_that_ends(begin):
    unit = make("lp39542").start(0x40).write(0x0B, 0x60)
    normal_s = unit.board.now + 0.010
    seconds, changed = begin(unit)
    unit.mark(normal_s - unit.board.now)
    assert unit.around(seconds, changed) == [False, True]


@pytest.mark.parametrize("cause", ["standby", "thermal shutdown"])
@pytest.mark.parametrize("begin", TIMED)
def test_timed_outputs_begin_again_after_a_stop(begin, cause):
    unit = make("lp39542").start()
    seconds, changed = begin(unit)
    enables = unit.at(0.1).read(0x0B)
    if cause == "standby":
        unit.write(0x0B, enables & ~0x40).write(0x0B, enables)
    else:
        unit.chip.set_input("temperature", 160)
        unit.chip.set_input("temperature", 25)
        unit.mark()
    assert unit.around(0.020 + seconds, changed) == [False, True]


@pytest.mark.parametrize("begin", TIMED)
def test_timed_outputs_scale_with_r_rt(begin):
    unit = make("lp39542,R_RT=123k").start()
    seconds, changed = begin(unit)
    assert unit.around(1.5 * seconds, changed) == [False, True]


def test_so_do_the_flash_the_adc_and_the_frequencies():
    unit = make("lp39542,R_RT=164k,ASE=2.8").start()
    assert (unit.chip.reading("boost_hz"), unit.chip.reading("pwm_hz")) == (1e6, 10e3)
    assert unit.write(0x2A, 0x01).around(0.0164, lambda: unit.chip.peek(0x0C)) == [0, 255]
    unit.chip.set_pin("FLASH_EN", True)
    assert unit.write(0x10, 0x01).around(0.4, lambda: unit.duty("FLASH")) == [1, 0]


@pytest.mark.parametrize(
    ("value", "volts", "listed"),
    [(0x02, 4.25, "0x01"), (0x80, 4.25, "0x01"), (0xAA, 4.70, "0x0f"), (0xFE, 5.15, "0x7f")],
)
def test_an_unlisted_boost_value_acts_as_the_one_with_as_many_bits(value, volts, listed):
    unit = make("lp3952").start().write(0x0D, value)
    [violation] = unit.board.violations
    assert (unit.chip.reading("boost_v"), violation.rule) == (volts, "undefined-value")
    assert f"write {listed}" in violation.message


@pytest.mark.parametrize(("vdd", "supplied"), [(3.6, True), (3.599, False)])
def test_with_the_boost_off_a_sink_needs_0_1_v_beyond_the_diodes_0_3(vdd, supplied):
    unit = make(f"lp3952,VDD={vdd}").start(0x40).write(0x00, 0x10)
    assert unit.chip.reading("boost_v") == near(vdd - 0.3)
    assert (unit.chip.led("G1").supplied, unit.duty("G1"), rules(unit.board)) == (supplied, 1, [])


@pytest.mark.parametrize(("forward_v", "milliamps"), [(4.999, 1 / 102.5), (5, 0), (5.2, 0)])
def test_a_switch_conducts_as_soon_as_its_supply_is_above_the_forward_voltage(forward_v, milliamps):
    unit = make(f"lp3952,VF_R={forward_v}").start().write(0x00, 0xA0)
    led = unit.chip.led("R1")
    assert (led.current_ma, led.supplied) == (near(milliamps), milliamps > 0)


@pytest.mark.parametrize(("margin_v", "supplied"), [(0, True), (0.001, False)])
@pytest.mark.parametrize(
    ("model", "component", "forward_v", "led", "lighting"),
    [
        ("lp39542", "VF_WLED", 4.6, "WLED1", (0x08, 0x02, 10)),
        ("lp39542", "VF_FLASH", 4.6, "FLASH", (0x10, 0x01)),
        ("lp39542", "VF_B", 4.9, "B2", (0x00, 0x01)),
        ("lp3958", "VF_SUB", 7.6, "SUB", (0x03, 0x01, 0, 10)),
        ("lp3958", "VF_KEY", 7.9, "KEY3", (0x00, 0x42)),
    ],
)
def test_each_kind_of_sink_has_its_saturation_voltage(
    model, component, forward_v, led, lighting, margin_v, supplied
):
    unit = make(f"{model},{component}={forward_v + margin_v}").start().write(*lighting)
    assert (unit.chip.led(led).supplied, unit.chip.reading("load_ma") > 0) == (supplied, supplied)


@pytest.mark.parametrize(("factor", "expected"), [(1, []), (1.001, OVERCURRENT)])
@pytest.mark.parametrize(
    ("model", "component", "ohms", "writes"),
    [
        ("lp3952", "R_RGB", resistor_for(40), [(0x12, 0x30), (0x00, 0x20)]),
        ("lp3952", "R_BALLAST", 3 / 0.050 - 2.5, [(0x00, 0xA0)]),
        ("lp3958", "R_KEY", resistor_for(15), [(0x02, 0x30), (0x00, 0x48)]),
        ("lp3958,VF_KEY=5", "R_BALLAST", 3 / 0.060 - 3.5, [(0x00, 0x68)]),
        ("lp39542,VF_FLASH=2", "R_FLASH", resistor_for(400, 369), [(0x10, 0x07)]),
    ],
    ids=["40 mA sink", "50 mA switch", "15 mA key sink", "60 mA key switch", "400 mA flash"],
)
def test_an_output_may_carry_its_rated_current_and_no_more(
    model, component, ohms, writes, factor, expected
):
    unit = make(f"{model},{component}={ohms / factor}")
    unit.start(0x40 if component == "R_FLASH" else 0x60)
    for write in writes:
        unit.write(*write)
    assert rules(unit.board) == expected


@pytest.mark.parametrize(("load_ma", "expected"), [(300, []), (300.1, OVERLOAD)])
def test_the_lp3952s_boost_is_rated_for_300_ma(load_ma, expected):
    ballast = 1.8 / (load_ma / 6000) - 2.5
    unit = make(f"lp3952,VF_R=3.2,R_BALLAST={ballast}").start().write(0x00, 0xFF)
    assert [rule for rule in rules(unit.board) if rule != "led-overcurrent"] == expected


@pytest.mark.parametrize(("sub", "expected"), [(145, []), (146, OVERLOAD)])
def test_the_lp3958s_boost_is_rated_for_70_ma(sub, expected):
    unit = make("lp3958,R_KEY=12250").write(0x0D, 18).start().write(0x02, 0x3F, 0x03, 255, sub)
    assert rules(unit.write(0x00, 0x4E).board) == expected


def test_the_load_is_an_average_over_pwm():
    unit = make("lp3952,PWM_HZ=500,PWM_DUTY=0.25").start().write(0x12, 0x3F).write(0x07, 0x10)
    play(unit, pattern_command(r=5, g=7)).write(0x00, 0x30)
    assert unit.chip.reading("load_ma") == near(RGB_MAX_MA * (0.46 + 0.25))


def test_an_open_led_and_one_on_its_own_supply_are_no_load():
    unit = make("lp39542,V_LED=5").start().write(0x00, 0x3F).write(0x08, 0x02, 100)
    unit.board.inject("open-led", chip=0x55, led="WLED2")
    assert unit.chip.reading("load_ma") == near(30)


@pytest.mark.parametrize("model", ["lp3952", "lp39542", "lp3958"])
@pytest.mark.parametrize(("vdd", "broken"), [(2.99, 1), (3, 0), (5.5, 0), (5.51, 1)])
def test_vdd_may_be_3_to_5_5_v_while_the_chip_is_enabled(model, vdd, broken):
    unit = make(f"{model},VDD={vdd}")
    assert rules(unit.board) == []
    assert rules(unit.start().board) == ["supply-out-of-range"] * broken


def test_an_external_ldo_changes_nothing_that_the_chip_shows():
    internal, external = (
        play(make(f"lp39542,EXT_LDO={ldo}").start(), RED).write(0x08, 0x02, 100).chip.inspect()
        for ldo in (0, 1)
    )
    assert (external.leds, external.readings) == (internal.leds, internal.readings)


# Colour outputs.


@pytest.mark.parametrize("select", range(4))
def test_an_output_whose_source_is_not_started_is_fully_on(select):
    unit = make("lp3952").start(0x60 | select).write(0x01, 0x1A, 0x0B)
    assert play(unit, pattern_command(r=1), control=0).duty("R1", "R2") == [1, 1]


def test_the_pattern_sets_the_duty_and_leaves_the_current():
    unit = play(make("lp3952").start().write(0x12, 0x10), pattern_command(r=4))
    assert (unit.duty("R1"), unit.chip.led("R1").current_ma) == near((0.32, RGB_MAX_MA / 2))


def test_each_command_is_fetched_as_it_begins():
    unit = play(make("lp3952").start(), RED, GREEN).at(0.196).write(0x50, *GREEN, *BLUE)
    assert unit.duty("R1", "G1", "B1") == [1, 0, 0]
    assert unit.at(0.002).duty("R1", "G1", "B1") == [0, 0, 1]


@pytest.mark.parametrize("step", [1, 100, 256])
def test_a_transition_has_256_equal_steps(step):
    unit = play(make("lp3952").start(), pattern_command(r=7, cet=15, tt=5))
    seen = unit.around(0.885 * step / 256, lambda: unit.duty("R1"))
    assert seen == near([(step - 1) / 256, step / 256])


@pytest.mark.parametrize("step", [1, 77, 255])
def test_each_colour_goes_in_a_straight_line_from_its_own_level(step):
    unit = play(make("lp3952").start(), pattern_command(6, 3, 5), pattern_command(2, 7, 4, 15, 6))
    share = step / 256
    lines = [first + (last - first) * share for first, last in ((71, 14), (21, 100), (46, 32))]
    duties = unit.at(0.197 + 1.770 * (step + 0.5) / 256).duty("R1", "G1", "B1")
    assert duties == near([percent / 100 for percent in lines])


@pytest.mark.parametrize("laps", [3, 40, 10**6])
def test_transitions_that_are_always_cut_short_settle_lap_by_lap(laps):
    """In its 197 ms, each command makes 56 of the 256 steps of its transition of 885 ms."""
    commands = pattern_command(r=7, tt=5), pattern_command(g=7, tt=5)
    unit = play(make("lp3952").start(), *commands, control=START | LOOP)
    duty = 0
    for _ in range(min(laps, 100)):
        duty = (duty + (1 - duty) * 56 / 256) * (1 - 56 / 256)
    assert unit.at(laps * 0.394 + 0.001).duty("R1") == near(duty, 0.0002)


def test_the_last_commands_transition_completes():
    unit = play(make("lp3952").start(), pattern_command(r=7, tt=7))
    assert unit.around(3.539, lambda: unit.duty("R1")) == near([255 / 256, 1])


def test_a_restart_begins_from_level_0():
    unit = play(make("lp3952").start(), pattern_command(r=7, cet=15, tt=5)).at(1)
    assert unit.write(0x11, 0).write(0x11, START).at(0.443).duty("R1") == 0.5


def test_a_restart_begins_every_colour_from_level_0():
    unit = play(make("lp3952").start(), pattern_command(7, 7, 7, tt=5)).at(1)
    assert unit.write(0x11, 0).write(0x11, START).duty("R1", "G1", "B1") == [0, 0, 0]


def test_log_applies_in_mid_command():
    unit = play(make("lp3952").start(), pattern_command(r=5, cet=15)).at(1)
    assert unit.write(0x11, START | LOG).duty("R1") == 0.21


def test_clearing_loop_lets_the_pass_finish():
    unit = play(make("lp3952").start(), RED, GREEN, BLUE, control=START | LOOP).at(0.6)
    unit.write(0x11, START)
    seen = [unit.at(seconds).duty("R1", "G1", "B1") for seconds in (0.1, 0.3, 0.5, 0.7)]
    assert seen == [[1, 0, 0], [0, 1, 0], [0, 0, 1], [0, 0, 1]]


def test_a_blink_cycle_is_off_then_on_then_off():
    """20% of a second before, and 30% on."""
    unit = make("lp3952").start(0x61).write(0x00, 0x30).write(0x01, 0x87, 0x0B, 0x87, 0x03)
    unit.write(0x11, BLINK)
    assert unit.around(0.2, lambda: unit.duty("R1")) == [0, 1]
    assert unit.around(0.5, lambda: unit.duty("R1")) == [1, 0]
    assert unit.duty("G1") == 1, "its CYCLE_EN is 0"


@pytest.mark.parametrize("output", range(3))
def test_an_output_that_joins_the_blinking_late_keeps_its_own_beat(output):
    unit = make("lp3952").start(0x61).write(0x00, 0x38).write(0x11, BLINK).at(0.37)
    unit.write(0x01 + 2 * output, 0x87, 0x0B)
    name = ("R1", "G1", "B1")[output]
    assert unit.around(7.2, lambda: unit.duty(name)) == [0, 1]


@pytest.mark.parametrize(("volts", "code"), [(0, 0), (0.005, 0), (0.006, 1), (0.7, 64), (2.8, 255)])
def test_the_adc_is_linear_up_to_2_8_v(volts, code):
    assert make(f"lp3952,ASE={volts}").start().write(0x2A, 0x00).at(0.01).read(0x0C) == code


def test_the_adc_restarts_when_its_input_changes():
    unit = make("lp39542,ASE_UA=10").start().write(0x2A, 0x01).at(0.005).write(0x2A, 0x02)
    assert unit.around(0.0082, lambda: unit.chip.peek(0x0C)) == [0, 255]


def test_the_adc_restarts_when_averaging_is_switched_off():
    unit = make("lp39542,ASE=2.8").start().write(0x2B, 0x10).write(0x2A, 0x01).at(0.1)
    assert unit.write(0x2B, 0x00).around(0.0082, lambda: unit.chip.peek(0x0C)) == [0, 255]


def test_the_adc_drops_a_half_made_average_as_it_restarts():
    unit = make("lp39542,ASE=2.8").start().write(0x2B, 0x10).write(0x2A, 0x01).at(0.2)
    unit.chip.set_input("ASE_UA", 2)
    assert unit.write(0x2A, 0x02).around(0.262, lambda: unit.chip.peek(0x0C)) == [0, 51]


@pytest.mark.parametrize(("last_code", "mean"), [(31, 0), (32, 1), (255, 4)])
def test_an_average_is_rounded_to_the_nearest_code(last_code, mean):
    """Only the last of the 64 samples is above 0."""
    unit = make("lp39542").start().write(0x2B, 0x10).write(0x2A, 0x01).at(0.260)
    unit.chip.set_input("ASE", 2.8 * last_code / 255)
    assert unit.at(0.263).read(0x0C) == mean


@pytest.mark.parametrize(("stop", "code"), [((0x2A, 0x03), 255), ((0x0B, 0), 255), ((0x60, 0), 0)])
def test_the_adc_holds_its_value_with_no_input_until_a_reset(stop, code):
    unit = make("lp3952,ASE=2.8").start().write(0x2A, 0x00).at(0.01).write(*stop)
    unit.chip.set_input("ASE", 1)
    assert unit.at(1).read(0x0C) == code


# The LP39542.


def test_a_fader_runs_while_its_bank_is_off():
    unit = make("lp39542").start().write(0x08, 0x08, 255).at(1.3 * 100.5 / 255)
    assert unit.write(0x08, 0x0A).milliamps("WLED1") == near(10)


def test_disabling_a_fade_jumps_to_its_target():
    unit = make("lp39542").start().write(0x08, 0x0A, 200).at(0.1)
    assert unit.write(0x08, 0x02).milliamps("WLED1") == near(20)


def test_a_fade_down_is_linear_too():
    unit = make("lp39542").start().write(0x08, 0x02, 200).write(0x08, 0x2A, 0)
    assert unit.around(0.65 * 50 / 255, lambda: unit.milliamps("WLED1")) == near([15.1, 15])


def test_a_fade_between_two_codes_takes_its_share_of_the_time_and_stops_there():
    unit = make("lp39542").start().write(0x08, 0x02, 90).write(0x08, 0x0A, 165)
    assert unit.around(1.3 * 75 / 255, lambda: unit.milliamps("WLED1")) == near([16.4, 16.5])
    assert unit.at(2).milliamps("WLED1") == near(16.5)


def test_a_fade_goes_on_at_a_new_slope_from_where_it_is():
    unit = make("lp39542").start().write(0x08, 0x2A, 255).at(0.65 * 100.5 / 255).write(0x08, 0x0A)
    assert unit.around(1.3 * 155 / 255, lambda: unit.milliamps("WLED1")) == near([25.4, 25.5])


def test_standby_ends_a_flash():
    unit = make("lp39542").start().write(0x10, 0x19)
    unit.chip.set_pin("FLASH_EN", True)
    assert unit.write(0x0B, 0x00).start().chip.reading("flash") == "spent"


def test_the_flash_fires_as_it_is_armed_if_its_pin_is_already_high():
    unit = make("lp39542,R_FLASH=1180").start()
    unit.chip.set_pin("FLASH_EN", True)
    seen = unit.at(1).write(0x10, 0x01).around(0.2, lambda: unit.milliamps("FLASH"))
    assert seen == near([300, 0])


def test_pwm_sync_times_blinking_by_the_external_clock():
    unit = make("lp39542,PWM_HZ=4M").start(0xE0)
    seconds, changed = begin_blinking(unit)
    assert unit.around(seconds * 5 / 4, changed) == [False, True]


def test_without_the_external_clock_a_timed_flash_never_ends():
    unit = make("lp39542").start(0xE0).write(0x10, 0x01)
    unit.chip.set_pin("FLASH_EN", True)
    assert (unit.at(3600).chip.reading("flash"), unit.duty("FLASH")) == ("flashing", 1)


@pytest.mark.parametrize(
    ("writes", "waits"),
    [
        pytest.param([(0x50, *RED), (0x11, START), (0x00, 0x20)], True, id="pattern"),
        pytest.param([(0x50, *RED), (0x11, START)], False, id="pattern, switched off"),
        pytest.param([(0x11, START), (0x00, 0x20)], False, id="empty pattern"),
        pytest.param([(0x0B, 0xE1), (1, 0xA0, 0x0B), (0x11, BLINK), (0, 0x20)], True, id="blink"),
        pytest.param([(0x0B, 0xE1), (1, 0xA0, 0x0B), (0x11, BLINK), (0, 0x10)], False, id="off"),
        pytest.param([(0x0B, 0xE1), (1, 0xF0, 0x0B), (0x11, BLINK), (0, 0x20)], False, id="100%"),
        pytest.param([(0x10, 0x01)], True, id="timed flash"),
        pytest.param([(0x10, 0x19)], False, id="pin-length flash"),
        pytest.param([(0x10, 0x59)], True, id="pin-length flash with its safety time"),
    ],
)
def test_the_missing_clock_is_reported_only_while_something_waits_for_it(writes, waits):
    unit = make("lp39542").start(0xE0)
    unit.chip.set_pin("FLASH_EN", True)
    for write in writes:
        unit.write(*write)
    assert rules(unit.board) == ["sync-without-clock"] * waits


@pytest.mark.parametrize(("duty", "broken"), [(0, 0), (0.01, 1), (0.99, 1), (1, 0)])
def test_fast_pwm_without_edges_breaks_no_rule(duty, broken):
    unit = make(f"lp39542,PWM_HZ=20k,PWM_DUTY={duty}").start().write(0x07, 0x20).write(0x00, 0x20)
    assert rules(unit.board) == ["pwm-too-fast"] * broken


@pytest.mark.parametrize(("excess_ma", "expected"), [(-0.01, []), (0.01, OVERLOAD)])
@pytest.mark.parametrize(
    ("vdd", "boost", "rating_ma"),
    [
        (3.0, 0xFF, 300),
        (3.0, 0x3F, 300),
        (3.0, 0x03, 360),
        (3.0, 0x00, 400),
        (3.3, 0x3F, 350),
        (3.3, 0x03, 380),
        (3.6, 0x3F, 400),
        (4.2, 0x3F, 400),
    ],
)
def test_the_lp39542s_rating_falls_with_the_battery(vdd, boost, rating_ma, excess_ma, expected):
    """The backlight draws 40 mA, and the viewfinder the rest."""
    ohms = resistor_for(rating_ma + excess_ma - 40, 369)
    unit = make(f"lp39542,VDD={vdd},R_FLASH={ohms}").write(0x0D, boost).start()
    assert rules(unit.write(0x08, 0x02, 100).write(0x10, 0x07).board) == expected


@pytest.mark.parametrize(("microamps", "code"), [(0, 0), (9.96, 254), (10, 255), (1000, 255)])
def test_light_is_linear_up_to_10_ua(microamps, code):
    assert make(f"lp39542,ASE_UA={microamps}").start().write(0x2A, 0x02).at(0.01).read(0x0C) == code


@pytest.mark.parametrize(("control", "seconds"), [(0x04, 0.0082), (0x00, 0.262), (0x05, 0.262)])
def test_only_audio_synchronisation_ignores_en_avg(control, seconds):
    unit = make("lp39542,ASE=2.8").start().write(0x2B, 0x10).write(0x2A, control)
    assert unit.around(seconds, lambda: unit.chip.peek(0x0C)) == [0, 255]


# The LP3958.


def test_a_keypad_output_has_123_v_over_its_resistor_and_50_ohm():
    unit = make("lp3958,R_KEY=12250").start().write(0x02, 0x30).write(0x00, 0xC8, 0x6E)
    assert (unit.chip.led("KEY1").current_ma, unit.duty("KEY1")) == (10, 1 / 3)


def test_the_lp3958_has_no_external_ldo():
    with pytest.raises(vdev.InputError, match="EXT_LDO"):
        make("lp3958,EXT_LDO=1")


@pytest.mark.parametrize(("microseconds", "broken"), [(9.99, True), (10, False)])
def test_a_reset_pulse_needs_10_us(microseconds, broken):
    unit = make("lp3958").start()
    unit.chip.set_pin("NRST", False)
    unit.board.advance(microseconds * 1e-6)
    unit.chip.set_pin("NRST", True)
    assert rules(unit.board) == ["reset-pulse-too-short"] * broken


def test_reading_on_to_a_second_register_works_and_is_reported():
    board = make("lp3958").board
    assert (board.write_read(0x59, [0x0B], 1), rules(board)) == (b"\x04", [])
    assert board.write_read(0x59, [0x0B], 3) == b"\x04\x00\x08"
    assert rules(board) == ["undocumented-autoincrement"]


@pytest.mark.parametrize(("gpio_control", "duty"), [(0x00, 1), (0x10, 0)])
def test_the_pwm_enables_need_en_pwm_pin(gpio_control, duty):
    unit = make("lp3958").write(0x0D, 18).start().write(0x00, 0x4E).write(0x03, 0x03, 10, 10)
    unit.write(0x2B, 0x1F).write(0x06, gpio_control)
    assert unit.duty("KEY1", "KEY2", "KEY3", "MAIN", "SUB") == [duty] * 5


def test_the_gpios_work_in_standby():
    unit = make("lp3958").write(0x06, 0b011, 0b010)
    unit.chip.set_pin("GPIO2", True)
    assert (unit.chip.mode, unit.chip.pin("GPIO1"), unit.read(0x07)) == ("standby", True, 0b110)


@pytest.mark.parametrize("level", [False, True])
def test_gpio0_reads_as_its_level_whatever_pwm_hz_is(level):
    unit = make("lp3958,PWM_HZ=200").start().write(0x06, 0x10)
    unit.chip.set_pin("GPIO0", level)
    assert unit.read(0x07) == level


def test_a_timed_flash_is_over_at_the_very_end_of_its_200_ms():
    unit = make("lp39542").start().write(0x10, 0x01)
    unit.chip.set_pin("FLASH_EN", True)
    unit.board.advance(0.2)
    assert (unit.duty("FLASH"), unit.chip.reading("flash")) == (0, "spent")


def test_a_backlight_that_fades_is_held_at_0_until_the_chip_runs():
    unit = make("lp39542").write(0x08, 0x1B, 100, 100).at(1)
    assert [unit.chip.led(name).current_ma for name in ("WLED1", "WLED5")] == [0, 0]


def test_a_restart_begins_from_exactly_0_in_every_colour():
    unit = play(make("lp3952").start(), pattern_command(7, 7, 7, tt=1)).at(1)
    unit.write(0x11, 0).write(0x11, START)
    assert unit.duty("R1", "G1", "B1") == [0, 0, 0]


@pytest.mark.parametrize("level", [0, 1])
def test_a_pwm_pin_that_is_stuck_carries_no_signal(level):
    unit = make("lp3952,PWM_HZ=200").start().write(0x00, 0x20).write(0x07, 0x20)
    unit.board.inject("stuck-pin", chip=0x54, pin="PWM", level=level)
    assert unit.duty("R1") == level
