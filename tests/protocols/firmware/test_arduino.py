"""Sketches behave alike as images and as host builds. The images run Arduino's own core."""

import re
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from firmware import sketch_image, sketch_program
from support import rules

GPIO = "7=lp5521.EN,2=lp5521.INT,3=lp5521.TRIG,8=lp3958.GPIO1,9=lp5521.GPO"


@pytest.fixture(params=["uno", "mega", "host"])
def scenario(request, bench):
    on_host = request.param == "host"
    built = sketch_program("scenarios") if on_host else sketch_image("scenarios", request.param)

    def run(text):
        result = bench.run(built, gpio=GPIO, text=text + "\n")
        assert result.returncode == 0, result.stderr
        return result.stdout.strip()

    return run


@pytest.mark.parametrize("build", [sketch_image, sketch_program])
def test_the_lamp_prints_what_it_says_it_should(build, bench):
    result = bench.run(build("lamp"), gpio=GPIO, seconds=0.3)
    lines = re.findall(r"(\w+)\((about )?(\w+)\)=(\w+)", result.stdout)
    assert len(lines) == 11
    for name, about, expected, printed in lines:
        if about:
            # The datasheet's tick is 30.5 us, and Wire's handler takes some 10 us a byte.
            assert int(printed) == pytest.approx(int(expected), abs=45), name
        else:
            assert printed == expected, name
    assert (result.returncode, rules(bench.board), bench.board.now) == (0, [], 0.3)


def test_each_failure_has_its_return_code(scenario, bench):
    bench.fail_in_turn()
    # The code, the milliseconds that it took, and the timeout flag.
    assert scenario("codes") == "2 0 0 3 0 0 4 0 0 0 5 0 5 20 1 0 0 0"


def test_a_stuck_bus_times_out_until_the_sketch_clocks_it_free(scenario, bench):
    bench.board.inject("bus-stuck")
    assert scenario("stuck") == "4 5 9 0 3"


@pytest.mark.parametrize("build", [sketch_image, sketch_program])
def test_without_a_timeout_wire_waits_until_another_client_frees_the_bus(build, bench):
    bench.board.inject("bus-stuck")
    with ThreadPoolExecutor() as pool:
        running = pool.submit(bench.run, build("scenarios"), seconds=1e6)
        while bench.board.now < 0.1 and not running.done():
            time.sleep(0.01)
        assert [each.error for each in bench.board.transfers()] == ["bus-stuck"]
        bench.board.recover_bus()
        assert running.result().returncode == 0
    assert bench.board["lp5521"].peek("R_PWM") == 0xFF


@pytest.mark.parametrize("fault", [{"kind": "bus-stuck"}, {"kind": "stretch", "delay": "5s"}])
@pytest.mark.parametrize("build", [sketch_image, sketch_program])
def test_a_sketch_that_still_waits_for_the_bus_at_the_end_fails(build, fault, bench):
    bench.board.inject(**fault)
    result = bench.run(build("scenarios"), seconds=1.2)
    assert (result.returncode, "the firmware hung" in result.stderr) == (1, True)


def test_the_buffers_hold_32_bytes(scenario):
    assert scenario("buffers") == "32 1 2 32 32 0 -1"


def test_no_pulse_is_missed_while_the_bus_is_busy(scenario):
    assert scenario("pulses") == "20"


def test_an_edge_waits_while_interrupts_are_off(scenario):
    assert scenario("masked") == "0 1"


def test_a_level_that_was_low_already_keeps_interrupting(scenario):
    assert scenario("level") == "3"


def test_a_loop_that_calls_nothing_gets_its_interrupt_on_time(scenario):
    assert scenario("spin") == "16"


def test_a_pull_up_lifts_a_free_pin_but_not_one_that_a_chip_holds_low(scenario):
    assert scenario("pullUp") == "0 1 0 1 0 1"


def test_the_bus_follows_set_clock_and_a_missing_delay_shows(scenario, bench):
    scenario("hasty")
    assert rules(bench.board) == ["enable-write-too-soon"]
    assert 29 / 400e3 <= bench.board.transfers()[0].duration < 29 / 200e3


def test_printing_parsing_and_arithmetic(scenario):
    assert scenario("text\nx-17 y2.25").split("\n") == [
        *("flash", "-42", "FFFFFFFF", "1010", "200", "x", "3", "-3.1416", "ovf", "red 255151"),
        f"127 265 277 {7 * 16807 % 1000} {10 + 7 * 16807**2 % (2**31 - 1) % 10} -17 225 "
        + "." * 115
        + "10",
    ]


def test_conversions_searching_and_the_eeprom(scenario):
    assert scenario("extras\nxaab7") == "-42 ff 101 |  2.50|1 7 255 1234 3"


def test_a_program_may_have_its_own_main_and_the_standard_library(bench):
    result = bench.run(sketch_program("own_main.cpp"), text="7")
    assert (result.returncode, result.stdout) == (7, "af\n")
    assert "before Wire.begin()" in result.stderr
    assert bench.board.now == pytest.approx(2, abs=1e-3)
