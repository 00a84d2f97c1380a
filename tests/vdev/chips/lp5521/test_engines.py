import pytest

from engine_programs import asm
from support import TICK, load_programs, read_register, rules, run_programs, set_exec, start_lp5521


@pytest.fixture
def board(make_board):
    board = make_board(["lp5521"])
    start_lp5521(board)
    return board


def level(board, name="R", address=0x32):
    return round(255 * board[address].led(name).duty)


def changes(board, ticks, *programs):
    """(tick, LED, level) for each change of running programs, counted from their first tick."""
    load_programs(board, *programs)
    with board.watch("led") as watch:
        began = set_exec(board, 0x6A)
        board.advance(ticks * TICK)
        return [
            (round((each.time - began) / TICK), each.led.name, round(255 * each.led.duty))
            for each in watch.events()
        ]


def red(board, ticks, program):
    return [(tick, value) for tick, _, value in changes(board, ticks, program)]


def test_the_datasheets_ramp_example_goes_from_3_to_8_and_back(board):
    """In hex, so that it does not rest on the assembler: set PWM 3, five steps up, five down."""
    steps = [(16 + 1024 * n, value) for n, value in enumerate([4, 5, 6, 7, 8, 7, 6, 5, 4, 3])]
    assert red(board, 12_000, "400342044284c000") == [(0, 3), *steps]


def test_a_ramp_saturates_and_still_takes_its_whole_time(board):
    program = asm("set_pwm 253", "ramp 4.88, 10", "set_pwm 1", "end")
    assert red(board, 400, program) == [(0, 253), (16, 254), (32, 255), (176, 1)]


@pytest.mark.parametrize(
    ("wait", "ticks"), [("0100", 16), ("3f00", 1008), ("4100", 512), ("7f00", 32256), ("0280", 32)]
)
def test_increment_zero_is_a_wait_of_one_step(board, wait, ticks):
    """The waits are in hex, since their bits are the point. The last has its sign bit set."""
    assert red(board, ticks + 100, wait + asm("set_pwm 7", "end")) == [(ticks, 7)]


def test_go_to_start_takes_16_ticks(board):
    program = asm("set_pwm 1", "set_pwm 2", "start")
    assert red(board, 100, program) == [(0, 1), (16, 2), (48, 1), (64, 2), (96, 1)]


def test_the_pc_wraps_after_command_16(board):
    assert red(board, 260, asm("set_pwm 1", *["set_pwm 2"] * 15)) == [(0, 1), (16, 2), (256, 1)]


def test_nested_branches_run_their_bodies_count_plus_one_times(board):
    program = asm("set_pwm 1", "set_pwm 0", "branch 2, 0", "branch 3, 0", "end")
    pulses = [value for _, value in red(board, 2000, program)]
    assert pulses == [1, 0] * 3 * 4


def test_a_branch_ignores_bits_6_to_4_and_count_zero_never_ends(board):
    run_programs(board, asm("set_pwm 9", "set_pwm 1", "set_pwm 2", ".word 0xA071"))
    board.advance(48 * 10**6 * TICK + 16 * TICK)
    assert level(board) == 1


@pytest.mark.parametrize(
    ("end", "kept", "interrupt"),
    [("end", 9, 0), ("end R", 0, 0), ("end I", 9, 1), (".word 0xDFFF", 0, 1)],
)
@pytest.mark.parametrize("channel", range(3))
def test_end_acts_after_its_16_ticks(board, channel, end, kept, interrupt):
    chip, name = board[0x32], "RGB"[channel]
    run_programs(board, **{name.lower(): asm("set_pwm 9", end)}, enable=0x40 | 0x20 >> 2 * channel)
    board.advance(31 * TICK)
    assert (level(board, name), chip.pin("INT"), chip.peek("ENABLE") > 0x40) == (9, True, True)
    board.advance(TICK)
    assert (level(board, name), chip.pin("INT")) == (kept, not interrupt)
    assert (chip.peek("ENABLE"), chip.peek(f"{name}_PC")) == (0x40, 0)
    assert [read_register(board, 0x32, 0x0C) for _ in range(2)] == [interrupt << 2 - channel, 0]
    assert chip.pin("INT")


def test_hold_lets_the_command_finish_and_run_goes_on_from_there(board):
    run_programs(board, asm("ramp 19.53, 10", "set_pwm 99", "end"))
    board.advance(0.001)
    board.write(0x32, [0x00, 0x40])
    board.advance(1)
    assert (level(board), read_register(board, 0x32, 0x09)) == (10, 1)
    set_exec(board, 0x60)
    assert level(board) == 99


@pytest.mark.parametrize(("execution", "pc", "reached"), [(0x50, 2, 2), (0x70, 0, 1)])
def test_step_moves_the_pc_on_and_once_does_not(board, execution, pc, reached):
    load_programs(board, asm("set_pwm 1", "set_pwm 2", "set_pwm 3"))
    for _ in range(2):
        set_exec(board, execution)
        board.advance(0.01)
        assert board[0x32].peek("ENABLE") == 0x40
    assert (read_register(board, 0x32, 0x09), level(board)) == (pc, reached)


@pytest.mark.parametrize(("execution", "pc"), [(0x50, 1), (0x70, 0)])
@pytest.mark.parametrize("command", ["wait 984.38", "trigger we"])
def test_step_or_once_in_mid_command_applies_to_that_command(board, command, execution, pc):
    run_programs(board, asm(command, "set_pwm 255", "wait 984.38"), enable=0x60)
    board.advance(0.3)
    board.write(0x32, [0x00, execution])
    board[0x32].set_pin("TRIG", False)
    board.advance(3)
    assert (read_register(board, 0x32, 0x09), level(board), board[0x32].peek(0)) == (pc, 0, 0x40)


@pytest.mark.parametrize("op_mode", [0x00, 0x10, 0x30])
def test_a_pc_that_is_lost_outside_run_mode_is_reported_unless_it_is_0(board, op_mode):
    board.write(0x32, [0x01, op_mode])
    for pc in (0, 2):
        board.advance(0.001)
        board.write(0x32, [0x09, pc])
        assert rules(board) == ["pc-write-outside-run"] * bool(pc)
    assert read_register(board, 0x32, 0x09) == 0


def test_a_written_pc_selects_a_sequence(board):
    load_programs(board, asm("set_pwm 1", "end", "set_pwm 2", "end"))
    board.write(0x32, [0x09, 2])
    set_exec(board, 0x60)
    assert (level(board), rules(board)) == (2, [])


def test_the_pc_is_inaccessible_while_running(board):
    run_programs(board, asm("set_pwm 1", "wait 984.38", "set_pwm 2"))
    board.advance(0.01)
    board.write(0x32, [0x09, 2])
    board.advance(0.01)
    assert (read_register(board, 0x32, 0x09), level(board)) == (0, 1)
    assert rules(board) == ["pc-access-while-running"] * 2


@pytest.mark.parametrize("op_mode", [0x00, 0x10, 0x30])
def test_every_mode_but_run_resets_the_pc(board, op_mode):
    load_programs(board, asm("set_pwm 1"))
    board.write(0x32, [0x09, 5])
    board.write(0x32, [0x01, op_mode])
    assert read_register(board, 0x32, 0x09) == 0


def test_exec_may_be_set_before_the_mode_as_linux_does(board):
    board.write(0x32, [0x00, 0x60])
    load_programs(board, asm("set_pwm 5", "end"))
    assert (level(board), rules(board)) == (5, [])


def test_loading_one_channel_freezes_the_others(board):
    run_programs(board, asm("ramp 2000, 128"))
    board.advance(10.5 * 512 * TICK)
    board.write(0x32, [0x01, 0x27])
    board.write(0x32, [0x04, 200])
    board.advance(5)
    assert (level(board), level(board, "B")) == (11, 0)
    board.write(0x32, [0x01, 0x23])
    board.advance(512 * TICK)
    assert (level(board), level(board, "B")) == (12, 200)


def test_the_pwm_register_never_shows_an_engines_level(board):
    board.write(0x32, [0x02, 0x33])
    run_programs(board, asm("set_pwm 255", "end"))
    assert (level(board), read_register(board, 0x32, 0x02)) == (255, 0x33)


def test_a_wait_for_a_trigger_ends_with_the_senders_16_ticks(board):
    r = asm("wait 4.88", "trigger s2", "end")
    g = asm("trigger w1", "set_pwm 1", "end")
    assert changes(board, 500, r, g) == [(176, "G", 1)]


def test_a_trigger_that_came_early_is_stored_and_used_once(board):
    r = asm("trigger s2", "end")
    g = asm("wait 4.88", "trigger w1", "set_pwm 1", "trigger w1", "set_pwm 2")
    assert changes(board, 900, r, g) == [(176, "G", 1)]
    assert board[0x32].inspect().programs[1].waiting_for == ("R",)


def test_a_wait_for_two_triggers_needs_both(board):
    r = asm("trigger s3", "end")
    g = asm("wait 4.88", "trigger s3", "end")
    b = asm("trigger w12", "set_pwm 1", "end")
    assert changes(board, 500, r, g, b) == [(176, "B", 1)]


def test_two_engines_that_send_and_wait_in_one_command_meet(board):
    r = asm("trigger s2,w2", "set_pwm 1", "end")
    g = asm("wait 4.88", "trigger s1,w1", "set_pwm 1", "end")
    assert changes(board, 500, r, g) == [(176, "R", 1), (176, "G", 1)]


def test_a_sent_external_trigger_is_three_ticks_low_and_not_heard_by_its_sender(board):
    with board.watch("pin") as watch:
        began = run_programs(board, asm("trigger se,we", "set_pwm 1"))
        board.advance(1)
        edges = [((each.time - began) / TICK, each.pin, each.level) for each in watch.events()]
    assert edges == [(pytest.approx(16), "TRIG", False), (pytest.approx(19), "TRIG", True)]
    assert level(board) == 0


@pytest.mark.parametrize(("seconds", "heard"), [(60.95e-6, False), (61e-6, True), (1.0, True)])
def test_an_external_trigger_must_last_two_ticks_and_counts_once(board, seconds, heard):
    run_programs(board, asm("trigger we", "set_pwm 1", "trigger we", "set_pwm 2"))
    board.advance(0.01)
    board[0x32].set_pin("TRIG", False)
    board.advance(seconds)
    board[0x32].set_pin("TRIG", None)
    board.advance(0.01)
    assert (level(board), rules(board)) == ((1, []) if heard else (0, ["trigger-pulse-too-short"]))


@pytest.mark.parametrize("wired", [True, False])
def test_two_chips_wired_at_trig_stay_in_step_on_different_clocks(make_board, wired):
    wires = [["0x32.TRIG", "0x33.TRIG"]] * wired
    board = make_board(["lp5521@0x32", "lp5521@0x33,CLK_32K=34k"], wires=wires)
    for address, first in ((0x33, "trigger we" if wired else "trigger"), (0x32, "trigger se")):
        start_lp5521(board, address, config=0x18)
        blink = asm(first, "set_pwm 255", "wait 250", "set_pwm 0", "wait 250")
        run_programs(board, blink, address=address)
    board.advance(3600)
    with board.watch("led") as watch:
        board.advance(2)
        rises = [(each.time, each.chip) for each in watch.events() if each.led.duty]
    leader = [time for time, chip in rises if chip == "lp5521@0x32"][1]
    lag = min(abs(time - leader) for time, chip in rises if chip == "lp5521@0x33")
    assert (lag < 4 * TICK) == wired


def test_an_undefined_opcode_takes_16_ticks_and_is_reported_once(board):
    assert red(board, 100_000, asm(".word 0x8123", "set_pwm 1", "branch 0, 0")) == [(16, 1)]
    assert rules(board) == ["undefined-opcode"]


@pytest.mark.parametrize(
    ("bits", "hertz", "speed", "external"),
    [
        (0b00, 32768, 1, 1),
        (0b00, 65536, 2, 1),
        (0b00, 8192, 0.25, 1),
        (0b00, 0, 0, 0),
        (0b01, 65536, 1, 0),
        (0b11, 65536, 1, 0),
        (0b10, 16384, 0.5, 1),
        (0b10, 14999, 1, 0),
        (0b10, 0, 1, 0),
    ],
)
def test_the_clock_bits_select_what_times_the_engines(board, bits, hertz, speed, external):
    board[0x32].set_input("CLK_32K", hertz)
    board.write(0x32, [0x08, 0x18 | bits])
    run_programs(board, asm("ramp 2000, 128"), enable=0x60)
    board.advance(0.505)
    assert level(board) == (32 * speed + 1 if speed else 0)
    assert read_register(board, 0x32, 0x0C) == external << 3
    assert rules(board) == ["program-write-without-clock", "engine-without-clock"] * (not speed)


def long_lap(steps, *commands):
    """A blink that is lit for its first 512 ticks. Its loop makes a lap of 130 commands."""
    return asm(
        "set_pwm 9", "wait 15.63", "set_pwm 0", f".word {steps << 8:#x}", "branch 63, 3", *commands
    )


@pytest.mark.parametrize(
    "triggers",
    [("s2", "s3", "s1"), ("s23", "s13", "s12"), ("se", "", "")],
    ids=["each to the next", "each to all", "one to the pin"],
)
def test_engines_whose_triggers_nobody_awaits_keep_their_own_periods_for_a_year(board, triggers):
    """Their common period is far too long to find, so this ends only if each is skipped alone."""
    steps = (59, 61, 62)
    run_programs(
        board, *(long_lap(n, f"trigger {t}") for n, t in zip(steps, triggers, strict=True))
    )
    lap_ticks = 16 * (1 + 32 + 1 + 64 * (steps[0] + 1) + 2)
    board.advance((16_000_000 * lap_ticks + 256) * TICK)
    assert level(board) == 9


def test_a_trigger_that_is_being_heard_as_each_lap_begins_survives_a_million_laps(make_board):
    """The leader's lap is 256 ticks. The follower lights 2 ticks into it, for 16."""
    board = make_board(["lp5521@0x32", "lp5521@0x33"], wires=[["0x32.TRIG", "0x33.TRIG"]])
    for address in (0x32, 0x33):
        start_lp5521(board, address)
    run_programs(board, asm("trigger we", "set_pwm 9", "set_pwm 0"), address=0x33)
    run_programs(board, asm(*["wait 0.49"] * 15, "trigger se"))
    seen = []
    for ticks in (256 * 10**6 + 1, 1, 15, 1):
        board.advance(ticks * TICK)
        seen.append(level(board, address=0x33))
    assert seen == [0, 9, 9, 0]


def test_a_ramp_goes_on_from_its_step_when_the_clock_changes_speed(board):
    board.write(0x32, [0x08, 0x18])
    run_programs(board, asm("ramp 2000, 128"), enable=0x60)
    board.advance(10.5 * 512 * TICK)
    board[0x32].set_input("CLK_32K", 16_384)
    seen = []
    for slow_ticks in (254, 4):
        board.advance(2 * slow_ticks * TICK)
        seen.append(level(board))
    assert seen == [11, 12]


def test_an_undefined_opcode_is_reported_again_for_a_new_program(board):
    for _ in range(2):
        run_programs(board, asm(".word 0x8123", "end"), enable=0x60)
        board.advance(0.01)
    assert rules(board) == ["undefined-opcode"] * 2


@pytest.mark.parametrize("op_mode", [0x00, 0x30])
def test_an_undefined_opcode_is_not_reported_again_for_the_same_program(board, op_mode):
    run_programs(board, asm(".word 0x8123", "start"), enable=0x60)
    for each in (op_mode, 0x20):
        board.advance(0.01)
        board.write(0x32, [0x01, each])
    board.advance(0.01)
    assert rules(board) == ["undefined-opcode"]


def test_engines_whose_programs_meet_by_a_trigger_stay_in_step_for_a_million_laps(board):
    """B's lap is 208 ticks. R, which is quicker, lights for 16 ticks at each of B's triggers."""
    run_programs(
        board, r=asm("trigger w3", "set_pwm 9", "set_pwm 0"), b=asm("wait 5.37", "trigger s1")
    )
    seen = []
    for ticks in (208 * 10**6 + 191, 1, 15, 1):
        board.advance(ticks * TICK)
        seen.append(level(board))
    assert seen == [0, 9, 9, 0]
