"""The `vdev` command. Each subcommand is a module, imported only when it is run."""

import gc
import io
import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from typing import Any, Final

import click

from vdev._values.version import __version__
from vdev.shell import _signals
from vdev.shell._exit_status import EXIT_BAD_INPUT, EXIT_CHECK_FAILED, EXIT_INTERRUPTED

# Name: the module that defines `command`, and its line in --help.
_COMMANDS: Final = {
    "check": ("check", "Look for a driver's bugs, with slow chips and with faults."),
    "shell": ("shell", "Open the shell, or run a script."),
    "serve": ("serve", "Serve a board over TCP, and optionally USB/IP."),
    "replay": ("replay", "Play a capture or a real bus's trace, and check its answers."),
    "decode": ("decode", "Print a logic analyser's or the kernel's trace as a capture."),
    "explain": ("explain", "Decode a register dump, and say why its LEDs are dark."),
    "run": ("run", "Run a program that sees the board as /dev/i2c-N."),
    "firmware": ("firmware", "Run an AVR image or a MicroPython program."),
    "sweep": ("sweep", "Fail each transfer in turn, to find unchecked errors."),
    "bridge": ("bridge", "Put the chips behind the kernel's i2c-stub."),
    "c-client": ("c_client", "Print where the C client is, or the flags for a host build."),
    "asm": ("asm", "Assemble an engine program or a colour pattern."),
    "disasm": ("disasm", "Disassemble an engine program or a colour pattern."),
}


class _LazyGroup(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command:
        if cmd_name not in _COMMANDS:
            from vdev._values.names import unknown

            raise click.UsageError(str(unknown("command", cmd_name, _COMMANDS)), ctx)
        if cmd_name in ("run", "sweep", "check") and sys.platform == "win32":
            # Their modules cannot even be imported there.
            raise click.UsageError(
                f"`vdev {cmd_name}` needs Linux; on this system use vdev.SMBus or the C client"
            )
        # This shortens the start. What an import makes is never garbage, so the collector is kept
        # from searching it. The process is vdev's own, never that of a user's program.
        gc.disable()
        try:
            module = import_module(f"vdev.shell._commands.{_COMMANDS[cmd_name][0]}")
        finally:
            gc.freeze()
            gc.enable()
        command: click.Command = module.command
        return command

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl([(name, summary) for name, (_, summary) in _COMMANDS.items()])


@click.group(cls=_LazyGroup, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, message="vdev %(version)s")
def cli() -> None:
    """An I2C bus emulator and virtual device server. With no command, it opens the shell."""


@contextmanager
def _chip_warnings_in_one_line() -> Iterator[None]:
    """A ChipWarning names the user's file and line, so Python need not add vdev's own."""
    usual_format = warnings.formatwarning

    def format_warning(message: Warning | str, *details: Any, **named: Any) -> str:
        from vdev._engine.plugin_errors import ChipWarning

        if isinstance(message, ChipWarning):
            return f"vdev: warning: {message}\n"
        return usual_format(message, *details, **named)

    warnings.formatwarning = format_warning
    try:
        yield
    finally:
        warnings.formatwarning = usual_format


def main() -> None:
    """Run a command, and turn the errors that are the user's to mend into a line and a status."""
    from vdev._files import overwrite_guard
    from vdev._values.errors import InputError, MissingExtraError, ServerError

    arguments = sys.argv[1:] or ["shell", "--serve"]
    if arguments[0].startswith("-") and arguments[0] not in ("-h", "--help", "--version"):
        arguments.insert(0, "shell")
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A file's name may hold bytes that are not text, and a terminal may lack a character.
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with _signals.unwinding(), overwrite_guard.enforced(), _chip_warnings_in_one_line():
            status = cli.main(arguments, prog_name="vdev", standalone_mode=False)
        sys.stdout.flush()
    except click.ClickException as error:
        error.show()
        status = EXIT_BAD_INPUT
    except (click.Abort, KeyboardInterrupt):
        status = EXIT_INTERRUPTED
    except BrokenPipeError:
        # The reader has had enough, as with `| head`. Keep Python from flushing again at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        status = EXIT_CHECK_FAILED
    except UnicodeEncodeError as error:
        click.echo(f"vdev: {error.object[:60]!r} is not valid {error.encoding} text", err=True)
        status = EXIT_BAD_INPUT
    except Exception as error:
        from vdev._engine.plugin_errors import describe_plugin_error

        text = describe_plugin_error(error)
        if not text and not isinstance(
            error, InputError | MissingExtraError | ServerError | OSError
        ):
            raise
        click.echo(f"vdev: {text or error}", err=True)
        status = EXIT_BAD_INPUT
    sys.exit(status if isinstance(status, int) else 0)
