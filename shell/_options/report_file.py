"""`--report FILE`, which writes a command's verdict as JSON or as JUnit XML."""

import functools
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, Final

import click
from msgspec import structs

from vdev._files import overwrite_guard
from vdev._files.user_files import check_writable, write_atomically
from vdev._values.errors import InputError
from vdev._values.findings import Finding, Report, unjudged_finding
from vdev.shell._exit_status import EXIT_BAD_INPUT
from vdev.shell._output import report_formats

_FORMATS: Final = {".json": report_formats.as_json, ".xml": report_formats.as_junit}


def report_option(function: Callable[..., tuple[int, Report]]) -> Callable[..., int]:
    """Add the option to a command that returns its exit status and its report.

    Put it below the decorators that add the other options, which expect only a status.
    """

    @click.option(
        "--report",
        "report_path",
        metavar="FILE",
        is_eager=True,
        callback=_withdraw_earlier_report,
        help="Write the verdict to a .json file, or to a JUnit .xml file for CI.",
    )
    @functools.wraps(function)
    def command(report_path: str | None, **values: Any) -> int:
        if report_path is None:
            return function(**values)[0]
        if Path(report_path).suffix.lower() not in _FORMATS:
            raise InputError(f"--report {report_path}: the name must end in .json or .xml")
        check_writable(report_path)
        try:
            with overwrite_guard.writing(report_path):
                status, report = function(**values)
            # A recording that cannot be completed fails the command, so it comes before the report.
            if outputs := values.get("outputs"):
                outputs.finish(failed=bool(status))
        except Exception as error:
            _report_refusal(report_path, error)
            raise
        _write(report_path, status, report)
        return status

    return command


def _withdraw_earlier_report(
    context: click.Context, _: click.Parameter, path: str | None
) -> str | None:
    """Its pass must not stand if another option is refused, or the command is interrupted."""
    # click parses resiliently for tab completion, which must change no file.
    if path and Path(path).suffix.lower() in _FORMATS and not context.resilient_parsing:
        with suppress(OSError, InputError):
            if report_formats.is_report(Path(path)):
                _write_unjudged(path, "the command did not finish")
    return path


def _report_refusal(path: str, error: Exception) -> None:
    """A file that is no report stays, since it may be an input."""
    with suppress(OSError, InputError):
        if not Path(path).exists() or report_formats.is_report(Path(path)):
            _write_unjudged(path, str(error))


def _write_unjudged(path: str, reason: str) -> None:
    _write(path, EXIT_BAD_INPUT, Report((unjudged_finding(reason),)))


def _write(path: str, status: int, report: Report) -> None:
    if status and not any(each.severity == "error" for each in report.findings):
        # Whatever failed the command, CI must see a failure.
        failure = Finding("exit-status", "error", f"exit status {status}", report.notes)
        report = structs.replace(report, findings=(failure, *report.findings))
    command = click.get_current_context().info_name or ""
    write_atomically(path, _FORMATS[Path(path).suffix.lower()](command, status, report))
