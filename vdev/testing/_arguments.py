"""Telling a tester what an assertion wants, when it is given something else."""

import math

from vdev._board.arguments import ChipNames
from vdev._board.interface import BaseBoard, ChipHandle
from vdev._values.errors import InputError
from vdev._values.names import quote

__tracebackhide__ = True


def check_chip(chip: object) -> None:
    if isinstance(chip, ChipHandle):
        return
    if isinstance(chip, BaseBoard):
        choices = " or ".join(f'board["{each.name}"]' for each in chip.info.chips[:4])
        raise InputError(f"this wants a chip, not the whole board: pass {choices or 'one'}")
    if isinstance(chip, ChipNames):
        raise InputError("this wants a chip of a blocking board, such as vdev_server.board")
    key = quote(chip) if isinstance(chip, str | int) else '"lp5521"'
    raise InputError(f"this wants a chip, as in board[{key}], not {quote(chip)}")


def check_board(board: object) -> None:
    if not isinstance(board, BaseBoard):
        advice = "pass its .board" if hasattr(board, "board") else "pass a vdev.Board"
        raise InputError(f"this wants a board, not {quote(board)}: {advice}")


def check_number(what: str, value: object, most: float = math.inf) -> float:
    number = value if isinstance(value, int | float) and not isinstance(value, bool) else math.nan
    if 0 <= number <= most:
        return number
    span = "zero or more" if most == math.inf else f"from 0 to {most:g}"
    text = f"{what} must be a number {span}, not {quote(value)}"
    if most == 1 and 1 < number <= 100:
        text += f"; for {number:g}% write {number / 100:g}"
    elif what == "duty" and 100 < number <= 255:
        text += f"; for a PWM register's value write {number:g} / 255"
    raise InputError(text)
