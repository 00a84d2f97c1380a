"""The tutorial, typed along from top to bottom."""

from transcripts import TUTORIAL, blocks_of, edit_as_shown, steps_of, type_in_a_terminal

from support import ROOT, run_vdev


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
    for language, text in blocks_of(TUTORIAL):
        edit_as_shown(language, text, tmp_path)
        if language == "console":
            type_in_a_terminal(text, tmp_path)
    assert "            raise\n" in (tmp_path / "lamp.py").read_text()
