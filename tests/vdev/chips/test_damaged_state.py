"""A snapshot may hold any state that a chip can reach, and is refused just past that."""

import base64
from contextlib import nullcontext

import pytest

import vdev

from kept_state import change_state

SECOND_FS = 10**15


def restore_with(model, changes):
    board = vdev.Board([model])
    board.advance(1)
    return change_state(board, changes)


def zeros(count):
    return base64.b64encode(bytes(count)).decode()


@pytest.mark.parametrize(
    ("model", "path", "least", "most"),
    [
        ("lp5521", "pointer", 0, 255),
        ("memory,SIZE=16", "pointer", 0, 15),
        ("lp5521", "engine R.mode", 0, 3),
        ("lp5521", "engine R.pc", 0, 15),
        ("lp5521", "engine R.word", 0, 0xFFFF),
        ("lp5521", "engine R.level", 0, 255),
        ("lp5521", "engine R.triggers", 0, 63),
        ("lp5521", "write latch.half_written", 0, 2**56 - 1),
        ("lp5521", "write latch.last_high", 0, 255),
        ("lp3952", "oscillator.since", 0, SECOND_FS),
        ("lp3952", "pattern.index", 0, 7),
        ("lp3952", "pattern.word", 0, 0xFFFF),
        ("lp3952", "pattern.began", 0, SECOND_FS),
        ("lp3952", "adc.result", 0, 255),
        ("lp3952", "adc.source", 0, 3),
        ("lp3952", "adc.total", 0, 64 * 255),
        ("lp3952", "audio.gain", 0, 210),
        ("lp3952", "audio.mode_ctrl", 0, 3),
        ("lp39542", "fader 1.start", 0, 255),
        ("lp39542", "rgb clock.since", 0, SECOND_FS),
    ],
)
def test_a_number_has_its_range(model, path, least, most):
    for value in (least, most):
        restore_with(model, {path: value})
    for value in (least - 1, most + 1, 3 * most):
        with pytest.raises(vdev.InputError):
            restore_with(model, {path: value})


@pytest.mark.parametrize(
    ("model", "path", "length", "most"),
    [
        ("lp5521", "engine R.laps", 16, 63),
        ("lp3952", "pattern.words", 8, 0xFFFF),
        ("lp3952", "pattern.start_levels", 3, 100 * 256),
        ("lp3952", "audio.levels", 3, 0xFFFF),
    ],
)
def test_a_list_has_its_length_and_range(model, path, length, most):
    restore_with(model, {path: [most] * length})
    for value in ([0] * (length - 1), [0] * (length + 1), [most + 1] * length, [-1] * length):
        with pytest.raises(vdev.InputError):
            restore_with(model, {path: value})


@pytest.mark.parametrize("size", [-1, 1])
@pytest.mark.parametrize(
    ("model", "path", "length"),
    [("lp5521", "registers.content", 256), ("memory,REGISTER_BYTES=2", "cells.content", 512)],
)
def test_the_content_has_the_chips_size(model, path, length, size):
    restore_with(model, {path: zeros(length)})
    with pytest.raises(vdev.InputError):
        restore_with(model, {path: zeros(length + size)})


@pytest.mark.parametrize("path", ["sound.first_frame", "sound.stretch_frame"])
def test_sound_may_lie_600_s_ahead_and_not_much_more(path):
    restore_with("lp3952", {path: (1 + 601) * 250})
    with pytest.raises(vdev.InputError, match="600 s of sound"):
        restore_with("lp3952", {path: (1 + 602) * 250})


@pytest.mark.parametrize("frame", [300, 301])
def test_a_sound_may_not_outlast_its_frames(frame):
    """Ten frames hold 320 samples at 8 kHz, and the last sample may end in the frame after them."""
    sound = {
        "sound.first_frame": frame,
        "sound.rows": zeros(10 * 16),
        "sound.rate_hz": 8000,
        "sound.stretch_frame": frame,
    }
    restore_with("lp3952", {**sound, "sound.stretch_samples": 352})
    with pytest.raises(vdev.InputError, match="ends after its last frame"):
        restore_with("lp3952", {**sound, "sound.stretch_samples": 353})


def test_more_sound_is_taken_only_while_the_queue_has_room():
    """The queued sound ends 599 s from now."""
    board = restore_with("lp3952", {"sound.first_frame": 600 * 250 - 1, "sound.rows": zeros(16)})
    board[0x54].feed_audio([0.0] * 4000, 4000)
    with pytest.raises(vdev.LimitError, match="600 s of sound"):
        board[0x54].feed_audio([0.0] * 4001, 4000)
    assert board[0x54].feed_audio([0.0] * 4000, 4000) == 1


@pytest.mark.parametrize(
    ("path", "bytes_a_second"), [("sound.rows", 250 * 16), ("sound.wave", 24_000)]
)
def test_both_forms_of_a_sound_may_hold_600_s_and_not_much_more(path, bytes_a_second):
    restore_with("lp3952", {path: zeros(601 * bytes_a_second)})
    with pytest.raises(vdev.InputError, match="600 s of sound"):
        restore_with("lp3952", {path: zeros(602 * bytes_a_second)})


def test_a_snapshot_has_a_lag_for_each_of_the_three_blinking_outputs():
    restore_with("lp3952", {"blink.lags": [0] * 3})
    for count in (2, 4):
        with pytest.raises(vdev.InputError):
            restore_with("lp3952", {"blink.lags": [0] * count})


@pytest.mark.parametrize(
    ("response", "taken"), [(-0.5, False), (0, False), (1, True), (1.1, False)]
)
def test_an_integrator_goes_some_of_the_way_and_no_further(response, taken):
    with nullcontext() if taken else pytest.raises(vdev.InputError):
        restore_with("lp3952", {"audio.response": response})
