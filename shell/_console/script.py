"""Running commands with no one at the keyboard."""

from collections.abc import Iterable, Iterator

from vdev._values.errors import BusError, InputError, MissingExtraError, ServerError
from vdev.shell._commands import report
from vdev.shell._console.commands import CheckFailedError, resolve
from vdev.shell._console.file_names import claim_inputs
from vdev.shell._console.grammar import split_commands
from vdev.shell._console.session import Session
from vdev.shell._exit_status import EXIT_BAD_INPUT, EXIT_CHECK_FAILED

EXPECTED_ERRORS = (CheckFailedError, InputError, MissingExtraError, ServerError, OSError)

Step = tuple[str, list[str]]
"""A command's place, as FILE:LINE, and its words."""


def read_steps(lines: Iterable[str], source: str) -> Iterator[Step]:
    for number, line in enumerate(lines, 1):
        try:
            for words in split_commands(line):
                claim_inputs(*resolve(words))
                yield f"{source}:{number}", words
        except InputError as error:
            raise type(error)(f"{source}:{number}: {error}") from None


def error_text(error: Exception) -> str:
    return f"{error.reason}: {error.strerror}" if isinstance(error, BusError) else str(error)


def run_script(session: Session, steps: Iterable[Step]) -> int:
    """Go on after a failed check, so that one run shows them all, and stop at any other error."""
    status, place = 0, None
    for place, words in steps:
        try:
            session.execute(words)
        except BrokenPipeError:
            raise
        except EXPECTED_ERRORS as error:
            session.note(f"{place}: {error_text(error)}")
            if session.as_json:
                report.echo_json({"command": " ".join(words), "error": error_text(error)})
            if not isinstance(error, CheckFailedError):
                return EXIT_CHECK_FAILED if isinstance(error, BusError) else EXIT_BAD_INPUT
            status = EXIT_CHECK_FAILED
        if session.done:
            break
    if place is None:
        session.note("vdev: warning: the script has no commands, so nothing was checked")
    return status
