"""The docs' examples run, their links lead somewhere, and their generated tables are current."""

import inspect
import re
import runpy
import subprocess
import sys

import pytest

import vdev
import vdev.chips
import vdev.testing

from support import ROOT
from transcripts import ARDUINO_TUTORIAL, TUTORIAL, type_in_a_terminal

PAGES = {
    str(path.relative_to(ROOT)): path.read_text(encoding="utf-8")
    for path in [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
}


def blocks(language):
    return [
        pytest.param(code, id=f"{name}-{number}")
        for name, text in PAGES.items()
        if text not in (TUTORIAL, ARDUINO_TUTORIAL)
        for number, code in enumerate(re.findall(rf"```{language}\n(.*?)```", text, re.DOTALL))
    ]


@pytest.mark.parametrize("code", blocks("python"))
def test_python_examples(code, tmp_path):
    (tmp_path / "test_example.py").write_text(code)
    runner = ["-m", "pytest"] if "def test_" in code else []
    subprocess.run([sys.executable, *runner, "test_example.py"], cwd=tmp_path, check=True)


@pytest.mark.parametrize("transcript", blocks("console"))
def test_console_examples(transcript, tmp_path):
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    type_in_a_terminal(transcript, tmp_path)


def test_the_board_file_example(tmp_path):
    (tmp_path / "board.toml").write_text(
        re.search("```toml(.*?)```", PAGES["docs/boards.md"], re.S)[1]
    )
    assert vdev.Board.from_file(tmp_path / "board.toml").scan() == [0x32, 0x33]


def test_generated_tables_are_current():
    regenerate = runpy.run_path(str(ROOT / "docs" / "generate.py"))["regenerate"]
    assert [name for name, text in PAGES.items() if regenerate(text) != text] == [], "run make docs"


@pytest.mark.parametrize("name", PAGES)
def test_links(name):
    for path, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", PAGES[name]):
        target = ((ROOT / name).parent / path).resolve() if path else ROOT / name
        assert target.exists(), path
        if anchor:
            titles = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w-]", "", t.lower().replace(" ", "-")) for t in titles]


def public_names():
    """Each public name, member and argument, as in `vdev.Board.write(data)`."""

    def entries(name, value):
        yield name
        if inspect.isfunction(value):
            parameters = inspect.signature(value).parameters
            yield from (f"{name}({each})" for each in parameters if each != "self")

    for module in (vdev, vdev.chips, vdev.testing):
        for name in module.__all__:
            value = getattr(module, name)
            yield from entries(f"{module.__name__}.{name}", value)
            for base in value.__mro__ if inspect.isclass(value) else ():
                for member, item in vars(base).items() if "vdev" in base.__module__ else ():
                    if member[0] != "_" or member == "__init__":
                        yield from entries(f"{module.__name__}.{name}.{member}", item)


def test_no_released_name_has_gone():
    released = (ROOT / "tests" / "data" / "public-names.txt").read_text().splitlines()
    present = set(public_names())
    for line in released:
        name, *arguments = line.split()
        assert {name, *(f"{name}({each})" for each in arguments)} <= present
