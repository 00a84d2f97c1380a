"""`vdev asm`."""

from typing import Final

import click
from msgspec import structs

from vdev._assembler import Assembly, assemble
from vdev._assembler.assembly import class_with_engines
from vdev._assembler.color_pattern import ColorPattern, has_pattern_generator
from vdev._assembler.color_text import assemble_pattern
from vdev._files.user_files import read_text, read_text_from
from vdev._values.errors import InputError
from vdev._values.names import parse_seconds
from vdev.shell._options.recording import RecordingOptions
from vdev.shell._options.standard_input import standard_input
from vdev.shell._output import report
from vdev.shell._output.program_listing import listing, pattern_listing

_MODELS: Final = ("lp5521", "lp5562", "lp3952", "lp39542")

pattern_option = click.option(
    "--pattern", metavar="NAME", help="Which of a file's patterns to take, by name or number."
)
chip_option = click.option(
    "--chip",
    "model",
    default="lp5521",
    show_default=True,
    metavar="MODEL",
    type=click.Choice(_MODELS, case_sensitive=False),
    help=f"The chip that it is for: {', '.join(_MODELS)}.",
)


def read_input(file: str) -> tuple[str, str]:
    """The text and the name of a file, or of standard input for -."""
    if file != "-":
        return read_text(file), file
    return read_text_from(standard_input(), "<stdin>"), "<stdin>"


def refuse_pattern_option(model: str, pattern: str | None) -> None:
    if pattern is not None:
        raise InputError(f"a file holds one pattern for the {model}, so leave out --pattern")


@click.command("asm")
@click.argument("file")
@chip_option
@pattern_option
@click.option("--quiet", "-q", is_flag=True, help="Print no listing on standard error.")
@click.option("--plot", metavar="OUT", help="Run the program, and plot it to a .png or .svg file.")
@click.option(
    "--duration", default="3s", show_default=True, metavar="TIME", help="How long a span to plot."
)
@click.option("--json", "as_json", is_flag=True, help="Print programs and commands as JSON.")
def command(
    file: str,
    model: str,
    pattern: str | None,
    quiet: bool,
    plot: str | None,
    duration: str,
    as_json: bool,
) -> None:
    """Assemble an engine program or a colour pattern (- for standard input), and print its hex.

    An LP5521's or LP5562's program gives one line for each engine.
    """
    if has_pattern_generator(model):
        refuse_pattern_option(model, pattern)
        colors = assemble_pattern(*read_input(file))
        _plot(colors, model, plot, duration)
        _print_pattern(colors, file, quiet=quiet, as_json=as_json)
        return
    kind = class_with_engines(model, model)
    assembly = _assemble_for_engines(*read_input(file), pattern)
    _plot(assembly, model, plot, duration)
    programs = [program.hex() for program in assembly.programs]
    if as_json:
        commands = [{**structs.asdict(each), "real_ms": each.real_ms} for each in assembly.commands]
        report.echo_json({"programs": programs, "commands": commands})
        return
    if not quiet:
        click.echo("\n".join(listing(assembly, kind)), err=True)
    # An unused engine before a used one keeps its line, so that the line number is the engine's.
    for program in programs[: assembly.commands[-1].engine]:
        click.echo(program or "00000000")


def _assemble_for_engines(text: str, source: str, pattern: str | None) -> Assembly:
    try:
        return assemble(text, source, pattern=pattern)
    except InputError as error:
        try:
            colors = assemble_pattern(text)
        except InputError:
            raise error from None
        if pattern is not None or not any(each.word for each in colors.commands):
            raise
        raise type(error)(f"{error}. If it is a colour pattern, add --chip lp3952") from None


def _plot(assembled: Assembly | ColorPattern, model: str, path: str | None, duration: str) -> None:
    if not path:
        return
    from vdev._board.in_process import Board

    outputs, seconds = RecordingOptions(plot=path), parse_seconds(duration, "a duration")
    board = Board([model])
    with outputs, outputs.recording(board):
        assembled.load(board[model])
        board.advance(seconds)


def _print_pattern(pattern: ColorPattern, file: str, *, quiet: bool, as_json: bool) -> None:
    if as_json:
        content = {"programs": [pattern.data.hex()], "control": pattern.control}
        report.echo_json({**content, **structs.asdict(pattern)})
        return
    if quiet:
        # Rounding can be large on this chip, so it is said even without the listing.
        for each in pattern.commands:
            for note in each.notes:
                report.say(f"{file}:{each.line}: {note}")
    else:
        click.echo("\n".join(pattern_listing(pattern)), err=True)
    click.echo(pattern.data.hex())
