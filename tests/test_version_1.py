"""Files that release 1.0.0 wrote or read open whole, and their boards go on as they did there."""

import json

import pytest

import vdev

from support import run_vdev
from version_1 import FOLDER, SCENES, carry_on, expected


def within(earlier, present):
    """`present` without the keys that have been added since `earlier`."""
    if isinstance(earlier, dict) and isinstance(present, dict):
        return {key: within(earlier[key], present[key]) for key in earlier if key in present}
    return present


def assert_carries_on(name, board, nudge=None, corrected=dict):
    for then, now in zip(expected(name), carry_on(board, nudge), strict=True):
        assert corrected(within(then, now)) == corrected(then)


def without_the_adc(seen):
    """1.0.0's ADC took each 4 ms frame's first sample, and not the sound at its own instant."""
    return seen | {key: seen[key][:24] + seen[key][26:] for key in ("54 00", "55 00")}


@pytest.mark.parametrize("name", SCENES)
def test_a_snapshot_carries_on(name, make_board):
    data = (FOLDER / f"{name}.snapshot").read_bytes()
    chips = vdev.Board.from_snapshot(data).info.chips
    board = make_board([vdev.ChipSpec(chip.model, chip.address, chip.name) for chip in chips])
    board.restore(data)
    assert_carries_on(name, board, SCENES[name][1])


@pytest.mark.parametrize("name", SCENES)
def test_a_snapshot_carries_on_after_being_saved_again(name):
    opened = vdev.Board.from_snapshot((FOLDER / f"{name}.snapshot").read_bytes())
    assert_carries_on(name, vdev.Board.from_snapshot(opened.snapshot()), SCENES[name][1])


@pytest.mark.parametrize("name", SCENES)
def test_the_program_that_made_a_snapshot_still_has_the_same_results(name):
    scene, nudge = SCENES[name]
    assert_carries_on(name, scene(), nudge, without_the_adc if name == "sound" else dict)


def test_a_board_file_builds_the_same_board():
    assert_carries_on("board", vdev.Board.from_file(FOLDER / "board.toml"))


def test_a_capture_replays_to_the_same_state():
    board = vdev.Board()
    assert vdev.replay(board, FOLDER / "script.i2c").ok
    assert_carries_on("capture", board)


def test_a_script_has_the_same_results():
    shell = run_vdev("shell", "--json", FOLDER / "script.vdev")
    assert shell.returncode == 0
    lines = zip(
        (FOLDER / "script.out").read_text().splitlines(), shell.stdout.splitlines(), strict=True
    )
    for then, now in (map(json.loads, pair) for pair in lines):
        assert within(then, now) == then
