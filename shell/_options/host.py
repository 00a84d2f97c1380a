"""The options of the commands that run a program or firmware as the board's host."""

from collections.abc import Callable
from typing import TypeVar

import click

from vdev._values.errors import InputError
from vdev._values.names import parse_seconds

F = TypeVar("F", bound=Callable[..., object])


def gpio_option(function: F) -> F:
    """The command gets `gpio: tuple[str, ...]`, for `join_lines` once it has a board."""
    summary = "Join a GPIO line to a chip's pin, as in 17=lp5521.EN. Repeatable."
    return click.option("--gpio", multiple=True, metavar="LINE=CHIP.PIN", help=summary)(function)


def duration_option(function: F) -> F:
    """The command gets `duration: float | None`, in board seconds."""
    summary = "End the run at this board time. A program that is still running then has succeeded."
    return click.option("--duration", metavar="TIME", callback=_duration, help=summary)(function)


def _duration(context: click.Context, option: click.Parameter, text: str | None) -> float | None:
    if text is None:
        return None
    if not (seconds := parse_seconds(text, "a duration")):
        raise InputError("a duration must be more than zero")
    return seconds


def program_options(function: F) -> F:
    """The command gets `program`, `bus`, `gpio`, `duration` and `intercept`."""
    click.option(
        "--intercept",
        type=click.Choice(["auto", "preload", "syscalls"], case_sensitive=False),
        default="auto",
        show_default=True,
        help="Catch the program's calls with a preloaded library, or with a filter on system "
        "calls. auto uses the filter for static and Go programs.",
    )(function)
    gpio_option(duration_option(function))
    click.option(
        "--bus",
        default=1,
        show_default=True,
        type=click.IntRange(0, 2**20 - 1),
        metavar="N",
        help="The N of /dev/i2c-N.",
    )(function)
    return click.argument("program", nargs=-1, required=True)(function)


def go_clock_error(program: str) -> InputError:
    """For a Go program on the manual clock, if the verdict depends on the rules that it breaks."""
    return InputError(
        f"timing cannot be judged on the manual clock: {program} is a Go program, "
        "whose clocks and sleeps stay real. Use --clock realtime"
    )
