"""Commands about the shell itself."""

from rich.console import RenderableType
from rich.text import Text

from vdev.shell._commands import report
from vdev.shell._console.commands import COMMANDS, GROUPS, Result, command, find_command, table
from vdev.shell._console.session import Session


@command("Shell", "help [COMMAND]", "help set")
def help_(session: Session, topic: str | None = None) -> Result:
    """List the commands, or explain one with an example."""
    if topic is not None:
        found = find_command(topic)
        data = {"usage": found.usage, "description": found.description, "example": found.example}
        return Result(
            data, [Text(found.usage, "bold"), found.description, f"Example: {found.example}"]
        )
    shown: list[RenderableType] = []
    for group in GROUPS:
        members = [each for each in COMMANDS.values() if each.group == group]
        shown += [Text(group, "bold"), table((f"  {c.name:10}", c.summary) for c in members)]
    shown.append("`help COMMAND` gives its arguments and an example. Tab completes names.")
    return Result({name: each.usage for name, each in COMMANDS.items()}, shown)


@command("Shell", "echo TEXT...", "echo all is well")
def echo(session: Session, *text: str) -> Result:
    """Print a line."""
    return Result(" ".join(text), [report.printable(" ".join(text))])


@command("Shell", "quit", "quit")
def quit_(session: Session) -> None:
    """Leave the shell. So does Ctrl-D."""
    session.done = True
