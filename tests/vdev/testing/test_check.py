"""`vdev.testing.check`: each stage finds its kind of bug, and spares the careful driver."""

import errno
import os
import threading
import time
from contextlib import nullcontext, suppress
from functools import partial

import pytest
from smbus2 import SMBus

import vdev
from vdev.testing import check as check_on_all_cores

from checked_drivers import (
    CAMERA,
    TORCH_OFF,
    TORCH_ON,
    WAKE,
    amber,
    check,
    fade,
    ignoring,
    play_a_second,
    raising,
    retrying,
    start,
    titles,
    verifying,
)
from paired_drivers import JOBS, Driver

# The clean run.


@pytest.mark.parametrize("write", [raising, retrying, verifying])
def test_a_careful_driver_passes_and_is_told_what_was_not_tried(write):
    result = check(partial(amber, write=write), "lp5521", fail_on_warning=True)
    assert (result.ok, result.findings) == (True, ())
    assert result.clean_stages == result.tried
    assert len(result.tried) == 5
    assert "--thorough" in str(result).partition("Not tried:")[2]


def test_a_driver_that_makes_no_transfer_is_refused():
    with pytest.raises(vdev.InputError, match="no transfer"):
        check(lambda board: None)


def test_a_driver_that_no_chip_answers_does_not_pass():
    result = check(lambda board: ignoring(board, 0x64, [0, 0x40]), "lp5521")
    assert not result
    assert [each.kind for each in result.findings] == ["no-answer"]
    assert "8-bit address" in str(result)


def test_a_driver_that_fails_anyway_gets_no_faults():
    result = check(lambda board: amber(board) or False, "lp5521")
    assert (titles(result), len(result.runs)) == (["the driver fails on a healthy board"], 1)


def test_a_driver_that_fails_on_the_refused_byte_of_a_reset_is_shown_that_transfer():
    [finding] = check(lambda board: board.write(0x32, [0x0D, 0xFF]), "lp5521").findings
    assert finding.kind == "fails"
    assert "0x0d 0xff" in finding.details[-1]


def test_a_pass_says_that_no_led_was_lit():
    assert "no LED of lp5521 is ever lit" in check(start, "lp5521").notes[0]


def test_a_colour_that_is_sent_while_en_is_low_is_a_finding():
    def scenario(board):
        start(board)
        board["lp5521"].set_pin("EN", False)
        ignoring(board, 0x32, [0x02, 255])

    [finding] = check(scenario, "lp5521").findings
    assert finding.kind == "ignored-error"
    assert "lp5521 refused w2@0x32 0x02 0xff" in " ".join(finding.details)


def test_a_rule_that_every_run_breaks_is_one_finding_unless_it_is_allowed():
    def hasty(board):
        amber(board)
        for _ in range(3):
            board.write(0x32, [0x00, 0xC0])

    rule = "enable-write-too-soon"
    assert titles(check(hasty, "lp5521")) == [f"the driver breaks a datasheet rule: lp5521 {rule}"]
    assert check(hasty, "lp5521", allow=[rule])


def test_an_unmet_expectation_is_one_finding():
    result = check(amber, "lp5521", expect=lambda board: board["lp5521"].led("B").on)
    assert [each.kind for each in result.findings] == ["expectation"]


@pytest.mark.parametrize("jobs", [0, 1.5, "2"])
def test_a_bad_number_of_jobs_is_refused(jobs):
    with pytest.raises(vdev.InputError, match="jobs"):
        check(amber, jobs=jobs)


# Oscillators.


@pytest.mark.parametrize(
    ("config", "wait_s", "kinds"),
    [(0x19, 1.03, ["no-margin"]), (0x19, 1.1, []), (0x18, 1.03, [])],
    ids=["own clock", "own clock with a margin", "outside clock"],
)
def test_a_fixed_delay_must_allow_for_the_chips_own_oscillator(config, wait_s, kinds):
    def scenario(board):
        play_a_second(board, config)
        board.advance(wait_s)
        return bool(board.write_read(0x32, [0x0C], 1)[0] & 0x04)

    assert [each.kind for each in check(scenario, "lp5521").findings] == kinds


@pytest.mark.parametrize(("wait_s", "kinds"), [(0.28, ["no-margin"]), (0.31, [])])
def test_reading_the_adc_too_soon_for_a_slow_chip_is_a_warning(wait_s, kinds):
    def backlight(board):
        for data in ([0x2A, 0x02], [0x2B, 0x10], [0x0B, 0x44]):
            board.write(0x55, data)
        board.advance(wait_s)
        light = board.write_read(0x55, [0x0C], 1)[0]
        for data in (WAKE, [0x09, light], [0x08, 0x02]):
            board.write(0x55, data)

    result = check(backlight, f"{CAMERA},ASE=1.1,ASE_UA=4")
    assert result.ok
    assert [each.kind for each in result.findings] == kinds
    assert not any("polled" in each for each in result.tried)


@pytest.mark.parametrize(("wait_s", "kinds"), [(1.0, ["no-margin"]), (1.1, []), (0.5, [])])
def test_holding_a_ramp_that_a_slow_chip_has_yet_to_finish_is_a_warning(wait_s, kinds):
    def scenario(board):
        start(board, mode=0x10)
        # Two ramps of 128 steps, each step 8/2048 s: one second in all.
        board.write(0x32, [0x10, 0x08, 0x7F, 0x08, 0x7F, 0xC0, 0x00])
        board.write(0x32, [0x01, 0x20])
        board.write(0x32, [0x00, 0x60])
        board.advance(wait_s)
        board.write(0x32, [0x01, 0x24])  # Loading G's program freezes the engines.

    assert [each.kind for each in check(scenario, "lp5521").findings] == kinds


def test_a_level_that_follows_a_changing_input_may_depend_on_the_oscillator():
    job, chips, _ = JOBS["a_backlight_set_by_what_the_adc_hears"]
    assert check(lambda board: Driver(board).do(job), chips).findings == ()


# Errors.


def test_ignoring_every_error_is_one_finding_whose_line_reproduces_it():
    scenario = partial(amber, write=ignoring)
    [finding] = check(scenario, "lp5521").findings
    assert finding.title == "a failed write is ignored"
    with vdev.Board("lp5521") as board:
        exec(finding.reproduce)
        scenario(board)
        assert not board["lp5521"].led("R").on


@pytest.mark.parametrize("name", ["ENXIO", "EIO", "EAGAIN", "ETIMEDOUT"])
def test_ignoring_one_errno_is_found_and_named(name):
    def write(board, address, data):
        try:
            board.write(address, data)
        except OSError as error:
            if error.errno != getattr(errno, name):
                raise

    [finding] = check(partial(amber, write=write), "lp5521").findings
    assert f"({name})" in finding.details[0]


def test_a_retry_that_repeats_a_toggle_is_found_by_a_lost_acknowledge():
    def scenario(board):
        start(board)
        for _ in range(2):
            level = board.write_read(0x32, [0x02], 1)[0]
            with suppress(OSError):
                return board.write(0x32, [0x02, level ^ 0xFF])
        return False

    [finding] = check(scenario, "lp5521").findings
    assert finding.kind == "bad-retry"
    assert "lost acknowledge" in finding.details[0]


def test_a_second_set_up_that_leaves_a_register_out_is_one_finding():
    def scenario(board):
        for is_first in (True, False):
            with suppress(OSError):
                start(board)
                if is_first:
                    board.write(0x32, [0x05, 50])
                return board.write(0x32, [0x02, 255])
            board.advance(0.01)
        return False

    assert [each.kind for each in check(scenario, "lp5521").findings] == ["bad-retry"]


def test_using_the_result_of_a_failed_read_is_a_crash():
    def scenario(board):
        amber(board)
        status = None
        with suppress(OSError):
            status = board.write_read(0x32, [0x0C], 1)
        return status[0] == 0

    assert [each.kind for each in check(scenario, "lp5521").findings] == ["crashed"]


def test_the_refused_byte_of_a_reset_need_not_be_told_from_an_error():
    def scenario(board):
        amber(board)
        board.advance(1)
        try:
            board.write(0x32, [0x0D, 0xFF])
        except OSError as error:
            if error.errno != errno.EIO:
                raise

    assert check(scenario, "lp5521").findings == ()


def test_a_rule_that_a_retry_breaks_is_a_note_unless_strict():
    def at_once(board, address, data):
        try:
            board.write(address, data)
        except OSError:
            board.write(address, data)

    scenario = partial(amber, write=at_once)
    result = check(scenario, "lp5521", fail_on_warning=True)
    assert result.ok
    assert "enable-write-too-soon" in result.notes[0]
    assert {each.kind for each in check(scenario, "lp5521", strict=True).findings} == {"violation"}


def torch(board, write, tidies_up):
    write(board, 0x55, WAKE)
    board.advance(0.03)
    try:
        write(board, 0x55, TORCH_ON)
        board.advance(0.1)
        write(board, 0x55, [0x09, 20])
        write(board, 0x55, TORCH_OFF)
    except OSError:
        if tidies_up:
            write(board, 0x55, TORCH_OFF)
        raise


@pytest.mark.parametrize("write", [raising, retrying])
def test_an_error_path_that_leaves_the_flash_on_is_a_warning(write):
    careless = partial(torch, write=write, tidies_up=False)
    result = check(careless, CAMERA)
    assert result.ok
    assert [(each.kind, each.severity) for each in result.findings] == [("left-burning", "warning")]
    assert not check(careless, CAMERA, fail_on_warning=True)
    assert check(partial(torch, write=write, tidies_up=True), CAMERA).findings == ()


def test_a_driver_that_must_read_to_turn_the_flash_off_has_done_its_best():
    def switch(board, on):
        for tries_left in (2, 1, 0):
            try:
                old = board.write_read(0x55, [0x10], 1)[0]
                board.write(0x55, [0x10, old & ~1 | on])
                return
            except OSError:
                if not tries_left:
                    raise

    def scenario(board):
        board.write(0x55, WAKE)
        board.advance(0.03)
        switch(board, 1)
        board.advance(0.1)
        switch(board, 0)

    assert check(scenario, CAMERA).findings == ()


@pytest.mark.parametrize("tries", [1, 3])
@pytest.mark.parametrize(("unchecked", "is_ok"), [([0x0B, 0x04], True), (TORCH_OFF, False)])
def test_clean_up_may_be_best_effort_once_the_leds_are_off(tries, unchecked, is_ok):
    def scenario(board):
        for data in (WAKE, TORCH_ON, TORCH_OFF, [0x0B, 0x04]):
            retrying(board, 0x55, data, tries, reports=data != unchecked)
            board.advance(0.1)

    result = check(scenario, CAMERA)
    assert result.ok == is_ok
    assert any("clean-up" in each for each in result.notes) == is_ok
    assert not check(scenario, CAMERA, expect=lambda board: board[0x55].mode == "standby")


def with_optional_backlight(board, probes=raising, write=raising):
    try:
        probes(board, 0x55, [0x0B])
    except OSError:
        pass
    else:
        write(board, 0x55, WAKE)
        board.advance(0.03)
        write(board, 0x55, [0x08, 0x02])
        write(board, 0x55, [0x09, 20])
    amber(board)


@pytest.mark.parametrize("probes", [raising, retrying])
def test_a_chip_that_does_not_answer_its_probe_may_be_left_out(probes):
    scenario, chips = partial(with_optional_backlight, probes=probes), ["lp5521", CAMERA]
    result = check(scenario, chips)
    assert result.findings == ()
    assert "succeeds without it" in result.notes[0]
    assert not check(scenario, chips, expect=lambda board: board[0x55].led("WLED1").on)
    assert not check(partial(scenario, write=ignoring), chips)


def test_the_only_chip_is_not_optional():
    def scenario(board):
        try:
            board.write(0x32, [0x00])
        except OSError:
            return
        amber(board)

    assert not check(scenario, "lp5521")


# A chip that stays away, and a dead line.


@pytest.mark.parametrize("tries", [2, 3, 50])
def test_giving_up_in_silence_is_found_however_many_the_tries(tries):
    write = partial(retrying, tries=tries, reports=False)
    [finding] = check(partial(amber, write=write), "lp5521").findings
    assert "gives up" in finding.title
    assert f"gone for {tries} transfers" in finding.details[0]
    assert "chip=0x32" in finding.reproduce


@pytest.mark.parametrize("reports", [True, False])
def test_so_is_giving_up_when_each_try_is_judged_by_its_read_back(reports):
    def write(board, address, data):
        for _ in range(3):
            ignoring(board, address, data)
            board.advance(0.001)
            if board.write_read(address, data[:1], 1)[0] == data[1]:
                return
        if reports:
            raise OSError("it does not keep the value")

    found = titles(check(partial(amber, write=write), "lp5521"))
    assert found == ([] if reports else ["the driver gives up after its retries, and tells nobody"])


def test_retrying_for_ever_is_one_finding_and_ends_its_stage():
    def insisting(board, address, data):
        while True:
            with suppress(OSError):
                return board.write(address, data)
            board.advance(1)

    result = check(partial(amber, write=insisting), "lp5521")
    assert titles(result) == ["the driver hangs when the chip does not answer"]
    assert "6 runs like one that hung" in result.not_tried


def test_passing_over_a_stuck_bus_is_found():
    def write(board, address, data):
        try:
            board.write(address, data)
        except OSError as error:
            if error.errno != errno.EBUSY:
                raise

    [finding] = check(partial(amber, write=write), "lp5521").findings
    assert "a stuck bus (EBUSY)" in finding.details[0]


@pytest.mark.parametrize(("limit_s", "kinds"), [(float("inf"), ["hung"]), (5, [])])
@pytest.mark.parametrize(("register", "mask", "done"), [(0x0C, 0x04, 0x04), (0x00, 0x30, 0x00)])
def test_polling_for_the_end_of_a_program_needs_a_timeout(register, mask, done, limit_s, kinds):
    def scenario(board):
        start(board, mode=0x10)
        board.write(0x32, [0x10, *vdev.assemble("set_pwm 255\nwait 500\nend I").programs[0]])
        board.write(0x32, [0x01, 0x20])
        board.write(0x32, [0x00, 0x60])
        while board.write_read(0x32, [register], 1)[0] & mask != done:
            if board.now > limit_s:
                return False
            board.advance(1)
        return True

    assert [each.kind for each in check(scenario, "lp5521").findings] == kinds


@pytest.mark.parametrize(("limit_s", "kinds"), [(float("inf"), ["hung"]), (5, [])])
def test_a_wait_for_an_interrupt_needs_a_timeout(limit_s, kinds):
    def scenario(board):
        play_a_second(board, config=0x19)
        while board["lp5521"].pin("INT"):
            if board.now > limit_s:
                return False
            board.advance(0.1)
        return True

    result = check(scenario, "lp5521", gpio=["27=lp5521.INT"])
    assert [each.kind for each in result.findings] == kinds
    assert "a dead line on lp5521.INT" in result.tried


def test_a_wait_with_no_timeout_is_one_finding_whatever_makes_it_hang():
    def scenario(board):
        play_a_second(board, config=0x19)
        while board["lp5521"].pin("INT"):
            board.advance(1)

    result = check(scenario, "lp5521", gpio=["27=lp5521.INT"], thorough=True)
    assert [each.kind for each in result.findings].count("hung") == 1
    assert sum("like one that hung" in each for each in result.not_tried) == 1


@pytest.mark.parametrize(("goes_on", "kinds"), [(False, ["ignored-error"]), (True, [])])
def test_a_timeout_on_an_interrupt_must_not_end_the_job_in_silence(goes_on, kinds):
    def scenario(board):
        play_a_second(board, config=0x19)
        while board["lp5521"].pin("INT") and board.now < 3:
            board.advance(0.1)
        if goes_on or board.now < 3:
            board.write(0x32, [0x05, 20])
            board.write(0x32, [0x01, 0x3F])
            board.write(0x32, [0x03, 255])

    result = check(scenario, "lp5521", gpio=["27=lp5521.INT"])
    assert [each.kind for each in result.findings] == kinds


# Transfers that repeat.


def test_a_longer_fade_takes_no_more_runs_and_the_report_says_what_was_left_out():
    short, long = (check(partial(fade, steps=steps), "lp5521") for steps in (100, 1000))
    assert short.ok
    assert long.ok
    assert len(long.runs) <= len(short.runs) < 60
    assert "of a kind that repeats" in long.not_tried[0]


def test_ignoring_the_errors_of_a_whole_fade_is_found():
    assert not check(partial(fade, steps=200, write_step=ignoring), "lp5521")


def fade_by_the_clock(board, write_frame, write_last=retrying, gives_up=False):
    """Red comes up and green goes down in 0.3 s, and after a pause red goes off."""
    start(board)
    began = board.now
    while (share := (board.now - began) / 0.3) < 1:
        try:
            write_frame(board, 0x32, [0x02, int(255 * share)])
            write_frame(board, 0x32, [0x03, int(255 * (1 - share))])
        except OSError:
            if gives_up:
                break
        board.advance(0.03)
    write_last(board, 0x32, [0x02, 255])
    retrying(board, 0x32, [0x03, 0])
    board.advance(0.15)
    retrying(board, 0x32, [0x02, 0])


@pytest.mark.parametrize("write_last", [raising, retrying])
@pytest.mark.parametrize("write_frame", [raising, retrying, verifying])
def test_a_fade_by_the_clock_may_drop_the_frames_that_fail(write_frame, write_last):
    scenario = partial(fade_by_the_clock, write_frame=write_frame, write_last=write_last)
    assert check(scenario, "lp5521").findings == ()


@pytest.mark.parametrize("bug", [{"write_last": ignoring}, {"gives_up": True}], ids=["last", "up"])
def test_but_it_may_neither_drop_its_last_frame_nor_give_up(bug):
    result = check(partial(fade_by_the_clock, write_frame=raising, **bug), "lp5521")
    assert titles(result) == ["a failed write is ignored"]


def test_one_unchecked_write_among_many_like_it_is_found():
    def scenario(board):
        start(board)
        for level in range(200):
            board.write(0x32, [0x02, level])
            board.advance(0.005)
            if level == 120:
                ignoring(board, 0x32, [0x02, 0])
                board.advance(0.5)

    [finding] = check(scenario, "lp5521").findings
    assert "transfer 125," in finding.details[0]


# The report.


def test_a_caller_that_swallows_retried_and_other_errors_alike_gets_one_finding():
    def write(board, address, data):
        for _ in range(3):
            try:
                board.write(address, data)
                break
            except OSError as error:
                if error.errno == errno.ETIMEDOUT:
                    break
                board.advance(0.001)

    [finding] = check(partial(amber, write=write), "lp5521").findings
    assert "ETIMEDOUT" in finding.details[0]
    assert "gone for 3 transfers" in str(finding.details)


def test_the_report_says_that_the_probes_of_a_scan_are_numbered_too():
    def scenario(board):
        for address in (0x30, 0x31):
            ignoring(board, address, [0x00])
        amber(board, ignoring)

    assert "with the 2 that no chip answers" in check(scenario, "lp5521").notes[-1]


def test_what_does_not_happen_again_is_a_note():
    failed_before = set()

    def flaky(board, address, data):
        try:
            board.write(address, data)
        except OSError as error:
            if error.errno != errno.EAGAIN or data[0] in failed_before:
                raise
            failed_before.add(data[0])

    result = check(partial(amber, write=flaky), "lp5521")
    assert result.findings == ()
    assert "not in a second try" in result.notes[0]


# Hosts and workers.


def test_the_result_is_the_same_on_several_cores():
    scenario = partial(amber, write=ignoring)
    calls = []
    together = check(scenario, "lp5521", jobs=3, progress=lambda *counts: calls.append(counts))
    assert together == check(scenario, "lp5521")
    assert calls[0][0] == 0
    assert calls[-1][0] == calls[-1][1] > 0


@pytest.mark.skipif(os.name != "posix", reason="needs /dev/i2c-N")
@pytest.mark.vdev("lp5521")
def test_an_unchanged_driver_under_vdev_host(vdev_host):
    def light_red(board):
        with SMBus(1) as bus:
            for register, value in ((0x00, 0x40), (0x08, 0x19), (0x01, 0x30), (0x02, 255)):
                with suppress(BlockingIOError):
                    bus.write_byte_data(0x32, register, value)
                time.sleep(0.001)

    [finding] = check_on_all_cores(light_red).findings
    assert "EAGAIN" in finding.details[0]


@pytest.mark.vdev("lp5521")
@pytest.mark.parametrize(("lock", "kinds"), [(nullcontext, ["lost-update"]), (threading.Lock, [])])
def test_threads_that_update_one_register_need_a_lock(vdev_host, lock, kinds):
    def scenario(board):
        guard, errors = lock(), []

        def claim(pause_s, bits):
            time.sleep(pause_s)
            try:
                with guard:
                    board.write(0x32, [0x01, board.write_read(0x32, [0x01], 1)[0] | bits])
            except OSError as error:
                errors.append(error)

        start(board, mode=0x00)
        threads = [threading.Thread(target=claim, args=job) for job in ((0.1, 0x30), (0.2, 0x0C))]
        for thread in threads:
            thread.start()
        for thread in threads:
            thread.join()
        return not errors

    assert [each.kind for each in check(scenario).findings] == kinds


@pytest.mark.vdev("lp5521")
def test_time_that_passes_while_a_thread_computes_leaves_the_delays_unjudged(vdev_host):
    def scenario(board):
        sleeper = threading.Thread(target=time.sleep, args=[0.001])
        board.write(0x32, [0x02, 1])
        sleeper.start()
        while sleeper.is_alive():
            pass
        board.write(0x32, [0x02, 2])
        return False  # This spares the runs with faults.

    result = check(scenario, timeout=60)
    assert not result.timing_is_exact
    assert "may hide a missing delay" in result.not_tried[0]


def test_firmware_that_ignores_errors_is_not_said_to_retry():
    def firmware(board):
        for data in ([0x00, 0x40], [0x08, 0x19], [0x01, 0x30], [0x02, 255]):
            if board.bus_start(0x32):
                all(board.bus_write(byte) for byte in data)
            board.bus_stop()
            board.advance(0.001)

    assert titles(check(firmware, "lp5521")) == ["a failed write is ignored"]


def test_a_hang_that_only_a_held_clock_causes_is_named_so():
    def with_no_bus_timeout(board):
        try:
            board.write(0x32, [0x00, 0x40])
        except OSError as error:
            while error.errno == errno.ETIMEDOUT:
                board.advance(1)
            raise

    result = check(with_no_bus_timeout, "lp5521")
    assert titles(result) == ["the driver hangs when a chip holds the clock low"]
