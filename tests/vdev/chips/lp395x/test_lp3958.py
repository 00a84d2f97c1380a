import pytest

from lp395x import Unit, near
from support import rules

KEYS = ["KEY1", "KEY2", "KEY3"]
KEY_MAX_MA = 123_000 / 8_250
BALANCES = [(1, 0, 0), (0, 1, 0), (0, 0, 1), (1, 1, 0), (0, 1, 1), (1, 0, 1), (1, 1, 1), (2, 1, 1)]


@pytest.fixture
def unit(board):
    return Unit(board, "lp3958").write(0x0D, 18).start()


def test_direct_control_needs_en_keyp_and_ignores_the_keypad_register(unit):
    assert unit.write(0x00, 0x0E).duty(*KEYS) == [0, 0, 0]
    for index in range(3):
        assert unit.write(0x00, 0x40 | 8 >> index).duty(*KEYS) == [n == index for n in range(3)]


def test_every_brightness_while_overlapping(unit):
    unit.write(0x00, 0xCE)
    for code, ratio in enumerate([0, 1 / 64, 1 / 32, 1 / 16, 1 / 8, 1 / 4, 1 / 2, 1]):
        assert unit.write(0x01, 0x30 | code << 1 | 1).duty(*KEYS) == near([ratio] * 3)


def test_every_balance_at_half_brightness(unit):
    unit.write(0x00, 0xCE)
    for code, parts in enumerate(BALANCES):
        expected = [part / sum(parts) / 2 for part in parts]
        assert unit.write(0x01, code << 4 | 6 << 1).duty(*KEYS) == near(expected)


def test_each_key_has_four_maximum_currents(unit):
    unit.write(0x00, 0x4E)
    for index, name in enumerate(KEYS):
        found = [unit.write(0x02, code << 4 - 2 * index).milliamps(name) for code in range(4)]
        assert found == near([KEY_MAX_MA * share for share in (0.25, 0.5, 0.75, 1)])


def test_the_datasheets_table_of_key_resistors(unit):
    unit.write(0x00, 0x48).write(0x02, 0x30)
    table = {8.2: 14.9, 9.1: 13.4, 10: 12.2, 12: 10.2, 15: 8.2, 18: 6.8, 24: 5.1}
    for kilohms, milliamps in table.items():
        unit.chip.set_input("R_KEY", kilohms * 1000)
        assert unit.milliamps("KEY1") == near(milliamps, 0.05)


def test_switch_mode_takes_its_current_from_the_ballast(unit):
    assert unit.write(0x00, 0x68).milliamps("KEY1") == near((18 - 6.4) / 1003.5 * 1000)


def test_external_pwm_alone_and_over_the_internal_one(unit):
    names = [*KEYS, "MAIN", "SUB"]
    unit.write(0x00, 0x4E).write(0x03, 0x03, 10, 10).write(0x06, 0x10)
    for index in range(5):
        assert unit.write(0x2B, 0x10 >> index).duty(*names) == [n != index for n in range(5)]
    unit.write(0x2B, 0x10).chip.set_pin("GPIO[0]", True)
    assert unit.duty("KEY1") == 1
    unit.chip.set_input("PWM_DUTY", 0.2)
    unit.chip.set_input("PWM_HZ", 200)
    assert unit.write(0x00, 0xCE, 0x0D).duty("KEY1", "KEY2") == near([0.1, 0.5])


@pytest.mark.parametrize(
    ("control", "expected"),
    [
        (0b000, [0, 0]),
        (0b010, [25.5, 0]),
        (0b001, [0, 0.4]),
        (0b111, [25.5, 25.5]),
        (0b110, [25.5, 0]),
    ],
)
def test_main_sub_and_displ(unit, control, expected):
    assert unit.write(0x03, control, 255, 4).milliamps("MAIN", "SUB") == near(expected)


@pytest.mark.parametrize(("slope", "seconds"), [(0x00, 1.3), (0x20, 0.65)])
@pytest.mark.parametrize(
    ("control", "register", "half_way"),
    [(0x0B, 0x04, [12.75, 0]), (0x1B, 0x05, [0, 12.75]), (0x0F, 0x04, [12.75, 12.75])],
)
def test_the_one_fader_serves_the_selected_dac(unit, slope, seconds, control, register, half_way):
    unit.write(0x03, slope | control).write(register, 255)
    assert unit.at(seconds / 2).milliamps("MAIN", "SUB") == near(half_way, 0.06)
    assert unit.around(seconds, lambda: max(unit.milliamps("MAIN", "SUB"))) == near([25.4, 25.5])


def test_the_other_dac_changes_at_once_and_a_partial_fade_is_shorter(unit):
    assert unit.write(0x03, 0x0B).write(0x05, 200).milliamps("SUB") == near(20)
    assert unit.write(0x04, 51).around(0.26, lambda: unit.milliamps("MAIN")) == near([5, 5.1])


def test_gpio_data_reads_the_pins_whatever_their_direction(unit):
    chip = unit.write(0x06, 0b011, 0b101).chip
    assert ([chip.pin(f"GPIO{n}") for n in range(3)], unit.read(0x07)) == ([1, 0, 0], 0b001)
    chip.set_pin("GPIO2", True)
    assert unit.read(0x07) == 0b101


def test_the_pwm_function_overrides_gpio0s_direction(unit):
    assert unit.write(0x06, 0x11, 0x01).chip.pin("GPIO0") is False


def test_a_gpio_can_reset_another_chip_and_a_fight_over_it_is_reported(make_board):
    board = make_board(["lp3958", "lp5521"], wires=[["lp3958.GPIO1", "lp5521.EN"]])
    unit = Unit(board, "lp3958").write(0x06, 0x02)
    assert board.scan() == [0x59]
    unit.write(0x07, 0x02)
    assert (board.scan(), rules(board)) == ([0x32, 0x59], [])
    board["lp5521"].set_pin("EN", False)
    assert rules(board) == ["pin-contention"]


def test_the_pwm_function_leaves_the_other_gpios_as_outputs(unit):
    assert unit.write(0x06, 0x16, 0x06).read(0x07) == 0b110


def test_an_edge_on_a_gpio_does_not_restart_the_timing_of_a_reset_pulse(unit):
    unit.chip.set_pin("NRST", False)
    unit.board.advance(0.001)
    unit.chip.set_pin("GPIO1", True)
    unit.chip.set_pin("NRST", True)
    assert rules(unit.board) == []
