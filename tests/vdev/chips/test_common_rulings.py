"""The rulings that docs/chips/README.md gives for every TI chip."""

from typing import NamedTuple

import pytest

import vdev
from vdev import Write

from support import STOP_S, rules

BYTE_S = 22.5e-6
"""Nine bits at 400 kHz."""


class Model(NamedTuple):
    name: str
    enable_pin: str
    first_register: int
    """What register 0 holds after a reset."""
    led: str
    lighting: list[list[int]]
    """The writes that light `led`."""
    dimming: int
    """A register in which 0 puts `led` out, and that follows another that takes 0."""


MODELS = [
    Model("lp5521", "EN", 0x00, "G", [[0x00, 0x40], [0x08, 0x19], [0x01, 0x0C], [0x03, 255]], 0x03),
    Model("lp5562", "EN", 0x00, "G", [[0x00, 0x40], [0x70, 0x00], [0x03, 255]], 0x03),
    Model("lp3952", "NRST", 0xC0, "G1", [[0x0B, 0x60], [0x00, 0x10]], 0x00),
    Model("lp39542", "NRST", 0xC0, "WLED5", [[0x0B, 0x60], [0x08, 0x01], [0x0A, 9]], 0x0A),
    Model("lp3958", "NRST", 0x20, "SUB", [[0x0B, 0x60], [0x03, 0x01], [0x05, 9]], 0x05),
]


@pytest.fixture(params=MODELS, ids=lambda model: model.name)
def model(request):
    return request.param


@pytest.fixture
def board(model):
    return vdev.Board([model.name])


@pytest.fixture
def chip(board, model):
    return board[model.name]


def light(board, chip, model):
    for data in model.lighting:
        board.write(chip.address, data)
        board.advance(0.05)


def test_an_unmapped_register_acknowledges_ignores_the_write_and_reads_0(board, chip):
    board.write(chip.address, [0x80, 0x55])
    assert (board.write_read(chip.address, [0x80], 1), rules(board)) == (
        b"\0",
        ["reserved-register"],
    )


def test_the_pointer_survives_a_stop_and_wraps_at_0xff(board, chip, model):
    board.write(chip.address, [0x00, 0x20 ^ model.first_register])
    board.write(chip.address, [0xFE])
    seen = b"".join(board.read(chip.address, 1) for _ in range(3))
    assert seen == bytes([0, 0, 0x20 ^ model.first_register])


def test_with_its_enable_pin_low_the_address_is_not_acknowledged(board, chip, model):
    chip.set_pin(model.enable_pin, False)
    with pytest.raises(vdev.BusError, match="address was not"):
        board.read(chip.address, 1)


@pytest.mark.parametrize(("volts", "answers"), [(1.499, False), (1.5, True)])
def test_under_1_5_v_the_address_is_not_acknowledged(board, chip, volts, answers):
    chip.set_input("VDD", volts)
    assert (chip.address in board.scan()) == answers


def test_each_byte_of_a_burst_takes_effect_at_its_own_acknowledge(board, chip, model):
    light(board, chip, model)
    with board.watch("led") as watch:
        board.write(chip.address, [(model.dimming - 1) % 256, 0, 0, 0, 0])
        times = [each.time for each in watch.events() if each.led.name == model.led]
    assert times[0] == pytest.approx(board.now - STOP_S - 2 * BYTE_S, abs=1e-9)


def test_duty_and_current_follow_the_logic_though_the_voltage_cannot_light_the_led(
    board, chip, model
):
    light(board, chip, model)
    before = chip.led(model.led)
    for component in chip.info.components:
        if component.name.startswith("VF_"):
            chip.set_input(component.name, component.maximum)
    after = chip.led(model.led)
    assert (before.supplied, after.supplied) == (True, False)
    assert (after.duty, after.current_ma) == (before.duty, before.current_ma)


def test_a_dump_breaks_no_rule(board, chip):
    for register in range(256):
        board.write_read(chip.address, [register], 1)
    assert rules(board) == []


def test_one_transfer_reports_a_rule_once(board, chip):
    for _ in range(2):
        board.transfer(Write(chip.address, b"\x80\1"), Write(chip.address, b"\x90\1"))
    assert rules(board) == ["reserved-register"] * 2


def test_a_supply_is_judged_when_the_transfer_ends(board, chip, model):
    chip.set_input("VDD", 5.6)
    register, enabled = model.lighting[0]
    board.transfer(*(Write(chip.address, bytes([register, value])) for value in (enabled, 0)))
    assert "supply-out-of-range" not in rules(board)
    board.write(chip.address, [register, enabled])
    assert "supply-out-of-range" in rules(board)


def test_each_time_above_6_v_is_reported_in_standby_too(board, chip):
    counts = []
    for volts in (6, 6.001, 7, 6, 7):
        chip.set_input("VDD", volts)
        counts.append(rules(board).count("supply-out-of-range"))
    assert counts == [0, 1, 1, 1, 2]


@pytest.mark.parametrize(("hertz", "broken"), [(400_000, []), (400_001, ["bus-too-fast"])])
def test_the_bus_may_run_at_400_khz(model, hertz, broken):
    board = vdev.Board([model.name], bus_hz=hertz)
    board.read(board[model.name].address, 1)
    assert rules(board) == broken
