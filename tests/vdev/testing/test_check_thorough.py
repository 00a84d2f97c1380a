"""`thorough` finds what gives no error, and spares a driver that reads back and watches."""

from functools import partial

import pytest

import vdev

from checked_drivers import (
    CAMERA,
    TORCH_ON,
    WAKE,
    amber,
    check,
    ignoring,
    play_a_second,
    retrying,
    start,
    titles,
    verifying,
)


def guarded(board, write=verifying, resets=True, watches=True, clears_cache=True):
    cache = {}

    def cached(board, address, data):
        if cache.get(data[0]) != data[1]:
            write(board, address, data)
            cache[data[0]] = data[1]

    def show(level):
        start(board, cached)
        cached(board, 0x32, [0x02, level])

    if resets:
        ignoring(board, 0x32, [0x0D, 0xFF])
        board.advance(0.001)
        if board.write_read(0x32, [0x00], 1) != b"\0":
            return False
    for level in (200, 100):
        show(level)
        board.advance(0.5)
        if watches and board.write_read(0x32, [0x00], 1) != b"\x40":
            if clears_cache:
                cache.clear()
            show(level)
    cached(board, 0x32, [0x03, 50])
    return True


@pytest.mark.parametrize(
    ("bug", "title"),
    [
        ({}, None),
        ({"write": retrying}, "a write that is lost or changed goes unnoticed"),
        ({"watches": False}, "a reset of the chip goes unnoticed"),
        ({"resets": False}, "the driver relies on a chip that has just been powered"),
    ],
)
def test_thorough_finds_what_gives_no_error(bug, title):
    scenario = partial(guarded, **bug)
    assert check(scenario, "lp5521", fail_on_warning=True).findings == ()
    assert titles(check(scenario, "lp5521", thorough=True)) == ([title] if title else [])


def test_a_second_chip_may_stay_lit_until_its_turn_to_be_reset():
    def scenario(board):
        amber(board)
        board.advance(0.1)
        for data in ([0x60, 0], WAKE, TORCH_ON):
            board.write(0x55, data)

    findings = check(scenario, ["lp5521", CAMERA], thorough=True).findings
    assert "no-reset" not in [each.kind for each in findings]


def test_a_read_modify_write_is_not_said_to_notice_a_lost_write():
    def scenario(board):
        start(board, mode=0x30)
        board.write(0x32, [0x02, 255])
        board.write(0x32, [0x01, board.write_read(0x32, [0x01], 1)[0] | 0x0C])

    found = titles(check(scenario, "lp5521", thorough=True))
    assert "a write that is lost or changed goes unnoticed" in found
    assert not any("notices" in each for each in found)


def test_thorough_finds_a_stale_cache():
    assert not check(partial(guarded, clears_cache=False), "lp5521", thorough=True)


@pytest.mark.parametrize(("polls", "kinds"), [(False, ["unnoticed"]), (True, [])])
def test_thorough_finds_a_fixed_delay_for_a_program_that_heat_holds_up(polls, kinds):
    def scenario(board):
        play_a_second(board, config=0x18)
        board.advance(1.01)
        while polls and not board.write_read(0x32, [0x0C], 1)[0] & 0x04:
            if board.now > 1.5:
                raise TimeoutError
            board.advance(0.1)
        board.write(0x32, [0x08, 0x18])
        board.write(0x32, [0x00, 0x40])

    findings = check(scenario, "lp5521", thorough=True).findings
    assert [each.kind for each in findings if "overheat" in each.details[0]] == kinds


def test_a_finding_says_that_its_fault_gives_no_error():
    findings = check(amber, "lp5521", thorough=True).findings
    remarks = [each.details[-1] for each in findings if each.kind == "unnoticed"]
    assert "gives no error, so only a driver that watches for resets can notice" in remarks[0]
    assert "gives no error, so only a driver that reads back what it writes" in remarks[1]


# The usual ways to read back, and to watch for a reset.


def read(board, register, address=0x32):
    return board.write_read(address, [register], 1)[0]


def reset(board):
    ignoring(board, 0x32, [0x0D, 0xFF])
    board.advance(0.001)
    if read(board, 0x00):
        raise OSError("it does not reset")


def is_awake(board):
    return read(board, 0x00) & 0x40 != 0


def updates_fields(board):
    """It compares only the field that it has set, and trusts what it read of the others."""
    reset(board)
    start(board, verifying, mode=0x00)
    for register, mask, bits in ((0x02, 0xFF, 200), (0x01, 0x30, 0x30), (0x01, 0x0C, 0x0C)):
        board.write(0x32, [register, read(board, register) & ~mask | bits])
        board.advance(0.1)
        if read(board, register) & mask != bits:
            return False
    return is_awake(board)


def writes_what_it_watches(board):
    """Switching to logarithmic PWM also sets CHIP_EN, which hides a reset from just before."""
    reset(board)
    start(board, verifying)
    for data in ([0x02, 200], [0x00, 0xC0], [0x02, 100]):
        verifying(board, 0x32, data)
        board.advance(0.3)
        if not is_awake(board):
            return False
    return True


def verifies_only_the_end_of_a_fade(board):
    reset(board)
    start(board, verifying)
    for level in range(20, 200, 20):
        board.write(0x32, [0x02, level])
        board.advance(0.05)
    verifying(board, 0x32, [0x02, 200])
    return is_awake(board)


def fades_out_after_its_last_look(board):
    reset(board)
    start(board, verifying)
    verifying(board, 0x32, [0x02, 200])
    board.advance(2)
    if not is_awake(board):
        return False
    for level in range(190, -1, -10):
        verifying(board, 0x32, [0x02, level])
        board.advance(0.02)
    return True


def verifies_all_at_once(board):
    wanted = {0x00: 0x40, 0x08: 0x19, 0x01: 0x3F, 0x05: 50}
    reset(board)
    for level in (200, 100):
        wanted[0x02] = level
        for _ in range(3):
            wrong = [pair for pair in wanted.items() if read(board, pair[0]) != pair[1]]
            for pair in wrong:
                board.write(0x32, pair)
                board.advance(0.001)
            if not wrong:
                break
        else:
            return False
        board.advance(0.3)
    return True


def starts_again(board):
    def set_up(level):
        reset(board)
        start(board, verifying)
        verifying(board, 0x32, [0x02, level])

    set_up(10)
    for level in (100, 250):
        board.advance(0.5)
        verifying(board, 0x32, [0x02, level])
        if not is_awake(board):
            set_up(level)


@pytest.mark.parametrize(
    "driver",
    [
        updates_fields,
        writes_what_it_watches,
        verifies_only_the_end_of_a_fade,
        fades_out_after_its_last_look,
        verifies_all_at_once,
        starts_again,
    ],
)
def test_a_driver_that_reads_back_and_watches_passes(driver):
    assert check(driver, "lp5521", thorough=True).findings == ()


def test_reading_back_is_enough_though_the_bad_byte_has_had_its_effect():
    def scenario(board):
        reset(board)
        start(board, verifying, mode=0x10)
        program = bytes(vdev.assemble("set_pwm 255\nwait 250\nset_pwm 0\nwait 250").programs[0])
        board.write(0x32, [0x10, *program])
        if board.write_read(0x32, [0x10], len(program)) != program:
            return False
        for data in ([0x01, 0x20], [0x00, 0x60]):
            verifying(board, 0x32, data)
        board.advance(0.1)
        # One flipped bit makes this green's load mode, which stops red's program.
        for data in ([0x01, 0x2C], [0x03, 100]):
            verifying(board, 0x32, data)
        board.advance(0.5)
        return read(board, 0x08) == 0x19

    assert check(scenario, "lp5521", thorough=True).findings == ()


def test_a_driver_need_not_doubt_the_adc_of_a_chip_that_overheats():
    def backlight(board):
        for data in ([0x2A, 0x02], [0x2B, 0x10], WAKE):
            verifying(board, 0x55, data)
        board.advance(0.4)
        for data in ([0x09, read(board, 0x0C, 0x55)], [0x08, 0x02]):
            verifying(board, 0x55, data)
        return read(board, 0x0B, 0x55) == 0x64

    result = check(backlight, f"{CAMERA},ASE=1.1,ASE_UA=4", thorough=True)
    assert result.findings == ()
    assert any("stale reading" in each for each in result.notes)


def test_a_read_back_that_reveals_one_reset_by_chance_is_no_watch():
    def scenario(board):
        # GPIO1 is an input after a reset, and then does not read back as high.
        for data in (
            [0x0D, 15],
            [0x0B, 0x60],
            [0x06, 0x02],
            [0x07, 0x02],
            [0x03, 0x02],
            [0x04, 99],
        ):
            verifying(board, 0x59, data)
            board.advance(0.04)

    assert "a reset of the chip goes unnoticed" in titles(check(scenario, "lp3958", thorough=True))


def test_a_read_back_whose_answer_is_not_compared_is_found():
    def write(board, address, data):
        board.write(address, data)
        board.advance(0.001)
        read(board, data[0])

    found = titles(check(partial(guarded, write=write), "lp5521", thorough=True))
    assert "a write that is lost or changed goes unnoticed" in found


def test_repairing_a_register_for_ever_is_a_hang():
    def insisting(board, address, data):
        while True:
            retrying(board, address, data)
            board.advance(0.001)
            if board.write_read(address, data[:1], 1)[0] == data[1]:
                return

    result = check(partial(guarded, write=insisting), "lp5521", thorough=True)
    assert titles(result) == ["the driver hangs when the chip does not do as it was told"]


@pytest.mark.parametrize("result_of_a_timeout", [True, False])
def test_a_poll_that_times_out_must_be_reported(result_of_a_timeout):
    def scenario(board):
        play_a_second(board, config=0x19)
        while not board.write_read(0x32, [0x0C], 1)[0] & 0x04:
            if board.now > 3:
                return result_of_a_timeout
            board.advance(0.5)
        return True

    found = titles(check(scenario, "lp5521", thorough=True))
    title = "the driver gives up polling the chip, and tells nobody"
    assert (title in found) == result_of_a_timeout
