"""Commands that move time, and those that check or wait for a condition."""

import time
from typing import Any, Final

from msgspec import structs

from vdev._board.interface import BaseBoard
from vdev._values.errors import FAILURES, BusError, InputError
from vdev._values.names import parse_measure, parse_seconds
from vdev._values.time import format_duration
from vdev.shell._console.commands import CheckFailedError, Result, command, resolve
from vdev.shell._console.session import Session
from vdev.shell._language.conditions import Condition, parse_condition
from vdev.shell._language.values import join_units

_DEFAULT_LIMIT: Final = "60s"
_POLL_S: Final = 0.001
_LONGEST_SLEEP_S: Final = 60.0


def clock_text(board: BaseBoard) -> str:
    clock = board.clock
    return "paused" if clock.mode == "manual" else f"running at {clock.speed:g}x"


@command("Time", "time", "time")
def time_(session: Session) -> Result:
    """Show the board's time and clock."""
    board = session.board
    now = board.now
    return Result({"time": now, "clock": board.clock}, [f"{now:.6f} s, {clock_text(board)}"])


@command("Time", "pause", "pause")
def pause(session: Session) -> None:
    """Switch to the manual clock: time then moves only by transfers and by commands."""
    session.board.set_clock("manual", session.board.clock.speed)


@command("Time", "resume", "resume")
def resume(session: Session) -> None:
    """Follow the wall clock again."""
    session.board.set_clock("realtime", session.board.clock.speed)


@command("Time", "speed FACTOR", "speed 0.1")
def speed(session: Session, factor: str, unit: str = "") -> None:
    """Follow the wall clock, this many times as fast."""
    number = parse_measure(f"{factor} {unit}".strip().removesuffix("x"), "", "a speed")
    session.board.set_clock("realtime", number)


@command("Time", "advance TIME", "advance 500us")
def advance(session: Session, duration: str, unit: str = "") -> None:
    """Jump ahead at once."""
    session.board.advance(parse_seconds(f"{duration} {unit}".strip()))


@command("Time", "sleep TIME", "sleep 20ms")
def sleep(session: Session, duration: str, unit: str = "") -> None:
    """Let time pass: really waiting while the clock runs, and as `advance` while it is paused."""
    _let_pass(session.board, parse_seconds(f"{duration} {unit}".strip()))


def _let_pass(board: BaseBoard, seconds: float) -> None:
    clock = board.clock
    if clock.mode == "manual":
        board.advance(seconds)
        return
    deadline = time.monotonic() + seconds / clock.speed
    while (left := deadline - time.monotonic()) > 0:
        time.sleep(min(left, _LONGEST_SLEEP_S))


@command("Time", "until CONDITION [within TIME]", "until lp5521 R.duty >= 50% within 2s")
def until(session: Session, chip: str, subject: str = "", *condition: str) -> Result:
    """Let time pass until a condition holds, for at most 60 s unless told otherwise.

    Conditions are those of `expect`. A paused board stops at the very moment for an LED, a pin or
    the mode, and within 1 ms of it for anything else.
    """
    words, limit = [chip, *join_units([subject, *condition])], _DEFAULT_LIMIT
    if len(words) > 2 and words[-2].lower() == "within":
        words, limit = words[:-2], words[-1]
    board, seconds = session.board, parse_seconds(limit, "a time limit")
    # A violation that is still to come does not count, since it is what there is to wait for.
    wanted = parse_condition(board, words, lambda log: session.unallowed(log).happened_count)
    began = board.now
    met, value = _wait(board, wanted, seconds)
    if not met:
        actual = wanted.subject.show(value)
        title = f"waited {format_duration(seconds)} for {wanted}; it is {actual}"
        raise CheckFailedError("\n".join(structs.replace(wanted.unmet(value), title=title).lines()))
    elapsed = board.now - began
    return Result(elapsed, [f"{wanted} after {format_duration(elapsed)}"])


def _wait(board: BaseBoard, wanted: Condition, seconds: float) -> tuple[bool, Any]:
    """Whether the condition came to hold in time, and its subject's last value."""
    subject = wanted.subject
    if wanted.chip and subject.event_kind:
        # This brings in the assertions and the sweep, which most scripts can do without.
        from vdev.testing._following import following

        with following(wanted.chip, subject.event_kind, seconds) as events:
            if wanted.holds(value := subject.read()):
                return True, value
            for event in events:
                if (changed := subject.from_event(event)) is not None:
                    value = changed
                    if wanted.holds(value):
                        return True, value
        return False, value
    deadline = board.now + seconds
    while not wanted.holds(value := subject.read()):
        # The margin is for the rounding of `now`, which could leave a step too small to take.
        if (left := deadline - board.now) < 1e-9 + deadline * 1e-15:
            return False, value
        _let_pass(board, min(left, _POLL_S))
    return True, value


@command("Shell", "expect CONDITION", "expect lp5521 R_CURRENT == 0xaf")
def expect(session: Session, chip: str, subject: str = "", *condition: str) -> None:
    """Check something, with no side effect. A script with a failed check exits with 1.

    A condition is CHIP SUBJECT [== != < <= > >=] VALUE, `violations == 0` or `warnings == 0`:

      expect lp5521 OP_MODE.R_MODE run      a register or a field
      expect lp5521 mode standby
      expect lp5521 G on                    also G.duty, G.current_ma, G.average_ma
      expect lp5521 INT high                a pin
      expect lp3952 boost_v >= 4.9          a reading of `status`, or an input
      expect lp39542 flash.reading off      a reading, where an LED has the same name

    To check that a command fails on the bus, name the failure before it:

      expect nack-data set lp5521 RESET 0xff
    """
    if chip.lower() in FAILURES and subject:
        _expect_failure(session, chip.lower(), [subject, *condition])
        return
    words = [chip, subject, *condition]
    wanted = parse_condition(session.board, words, lambda log: session.unallowed(log).count)
    if not wanted.holds(value := wanted.subject.read()):
        raise CheckFailedError("\n".join(wanted.unmet(value).lines()))


def _expect_failure(session: Session, failure: str, words: list[str]) -> None:
    found, arguments = resolve(words)
    if found.group != "Bus":
        raise InputError(f"only a bus command can fail with {failure}, and {found.name} is none")
    try:
        found.run(session, arguments)
    except BusError as error:
        if error.reason != failure:
            raise CheckFailedError(f"expected {failure}, but got {error.reason}") from None
    else:
        raise CheckFailedError(f"expected {failure}, but `{' '.join(words)}` succeeded")
