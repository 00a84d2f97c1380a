"""`vdev check`."""

import click
from msgspec import structs

from vdev._values.findings import Report
from vdev.shell._exit_status import EXIT_CHECK_FAILED
from vdev.shell._options.program_runner import MakeRunner, progress_bar, runner_options
from vdev.shell._options.report_file import report_option
from vdev.shell._output import report
from vdev.testing._check.checker import run_check
from vdev.testing._check.trials import Settings
from vdev.testing._sweep import workers


@click.command("check", context_settings={"allow_interspersed_args": False})
@runner_options
@click.option(
    "--thorough",
    is_flag=True,
    help="Also try what gives no error: brown-out, bad bytes, overheating and a second start. "
    "Only a driver that reads back its writes and watches for resets can pass.",
)
@click.option(
    "--jobs", "-j", type=int, metavar="N", help="Make N runs at once.  [default: one for each core]"
)
@click.option("--fail-fast", is_flag=True, help="Stop at the first error that is found.")
@click.option("--all", "show_all", is_flag=True, help="Also list every run.")
@click.option("--json", "as_json", is_flag=True, help="Print the report as JSON.")
@report_option
def command(
    make_runner: MakeRunner,
    thorough: bool,
    fail_fast: bool,
    jobs: int | None,
    show_all: bool,
    as_json: bool,
) -> tuple[int, Report]:
    """Look for a driver's bugs, by running it with slow and fast chips and with faults.

    It reports one finding for each cause, worst first, and exits with 1 if any is an error. A rule
    that is broken with no fault is always an error. With --strict, so is one that the driver
    breaks while it recovers from a fault.
    """
    runner = make_runner()
    with progress_bar("Checking") as progress:
        settings = Settings(
            jobs=workers.cores() if jobs is None else jobs,
            progress=progress,
            thorough=thorough,
            fail_fast=fail_fast,
            strict=runner.checks.strict,
            fail_on_warning=runner.checks.fail_on_warning,
            lines=runner.lines,
            never_ends=runner.has_duration,
        )
        result = run_check(runner, settings)
    if as_json:
        report.echo_json({"ok": result.ok, **structs.asdict(result)})
    else:
        if show_all:
            click.echo("\n".join([*result.runs, ""]))
        click.echo(str(result))
    notes = (*(f"not tried: {each}" for each in result.not_tried), *result.notes)
    return 0 if result.ok else EXIT_CHECK_FAILED, Report(
        result.findings, result.clean_stages, notes
    )
