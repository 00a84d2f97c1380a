"""The tutorials, typed along from top to bottom."""

import re
import shutil

from firmware import need_simavr
from support import ROOT, need, run_vdev
from transcripts import (
    ARDUINO_TUTORIAL,
    TUTORIAL,
    blocks_of,
    edit_as_shown,
    steps_of,
    type_in_a_terminal,
)


def type_along(page, folder):
    for language, text in blocks_of(page):
        edit_as_shown(language, text, folder)
        if language == "console":
            type_in_a_terminal(text, folder)


def test_the_shell_answers_as_shown():
    transcript = "".join(text for language, text in blocks_of(TUTORIAL) if language == "vdev")
    *steps, (last, _, _) = steps_of(transcript, "vdev> ")
    assert last == "watch lp5521", "the live view needs a terminal, and has tests of its own"
    script = "".join(f"{command}; echo ===; sleep 1ms\n" for command, _, _ in steps)
    result = run_vdev("shell", "--strict", "--clock", "realtime", input=script, cwd=ROOT)
    assert (result.returncode, result.stderr) == (0, "")
    answers = result.stdout.split("===\n")[:-1]
    for (command, _, pattern), answer in zip(steps, answers, strict=True):
        assert pattern.fullmatch(answer), (command, answer)


def test_the_drivers_bugs_are_found_and_mended(tmp_path):
    (clone := tmp_path / "vdev").mkdir()
    shutil.copy(ROOT / "pyproject.toml", clone)
    (folder := clone / re.search(r"^mkdir (\S+) && cd \1$", TUTORIAL, re.MULTILINE)[1]).mkdir()
    type_along(TUTORIAL, folder.resolve())
    assert "            raise\n" in (folder / "lamp.py").read_text()


def test_a_sketch_is_built_and_tested_as_its_ci_job_would(tmp_path):
    need_simavr(), need("arduino-builder"), need("c++")
    type_along(ARDUINO_TUTORIAL, tmp_path)
    steps = [step for step in re.findall(r"- run: (.*)", ARDUINO_TUTORIAL) if "install" not in step]
    assert len(steps) == 3
    assert set(steps) <= set(re.findall(r"^\$ (.*)", ARDUINO_TUTORIAL, re.MULTILINE))
