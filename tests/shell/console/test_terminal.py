"""The interactive shell, in a real pseudo-terminal whose screen an emulator keeps."""

import os
import re
import time
from contextlib import contextmanager, suppress

import pexpect
import pyte
import pytest

import vdev

from activity import make_busy
from support import EXAMPLE_PROGRAM, VDEV, serving


class Terminal:
    def __init__(self, arguments, environment):
        inherited = {k: v for k, v in os.environ.items() if k not in ("NO_COLOR", "COLORTERM")}
        environment = {**inherited, "TERM": "xterm-256color", "PYTHONUTF8": "1", **environment}
        self.child = pexpect.spawn(
            VDEV[0], [*VDEV[1:], *arguments], dimensions=(24, 80), env=environment
        )
        self.screen = pyte.Screen(80, 24)
        self.screen.write_process_input = self.send = self.child.send
        self._stream = pyte.ByteStream(self.screen)

    @property
    def text(self):
        return "\n".join(line.rstrip() for line in self.screen.display)

    def see(self, pattern):
        deadline = time.monotonic() + 60
        while not (found := re.search(pattern, self.text, re.MULTILINE)):
            assert time.monotonic() < deadline, f"no {pattern!r} in:\n{self.text}"
            with suppress(pexpect.TIMEOUT):
                self._stream.feed(self.child.read_nonblocking(65536, 0.1))
        assert "Traceback" not in self.text
        return found

    def enter(self, line, expected):
        self.see(r"^vdev>\s*\Z")
        self.send(line + "\r")
        return self.see(expected)

    def colours(self):
        return {cell.fg for row in self.screen.buffer.values() for cell in row.values()}


@contextmanager
def terminal(*arguments, **environment):
    shell = Terminal(arguments, environment)
    with shell.child:
        shell.see("^vdev>")
        yield shell


def test_plain_vdev_opens_the_shell_on_a_board_that_it_serves_and_ctrl_d_ends_it():
    with terminal() as shell:
        with vdev.connect(shell.see(r"listening on (\S+):")[1]) as board:
            board.write(0x32, [2, 7])
            assert board.clock.mode == "realtime"
        shell.enter("get lp5521 r_pwm", r"R_PWM = 0x07\nvdev>")
        shell.send("\x04")
        shell.child.expect(pexpect.EOF)
        assert shell.child.wait() == 0


@pytest.mark.parametrize(
    ("typed", "shown"),
    [
        ("re", r"recover +Clock a stuck bus free"),
        ("get lp39", r"lp3958 +0x59 Lighting"),
        ("get lp5521 r_", r"R_CURRENT +0x05 R current"),
        ("scan; set lp5521 op_mode.", r"G_MODE +G mode"),
        ("set lp5521 OP_MODE.R_MODE d", r"direct += 3"),
        ("pin lp39542 ", r"FLASH_EN +High fires the flash"),
        ("expect lp39542 flash v", r"flash viewfinder"),
        ("fault nack-data chip=lp5521 register=CON", r"register=CONFIG"),
    ],
)
def test_completion_with_meanings(shared_server, typed, shown):
    with terminal("--connect", shared_server.address) as shell:
        shell.send(typed + "\t")
        shell.see(shown)


def test_errors_and_ctrl_c_leave_the_shell_running_and_history_lasts(tmp_path):
    with terminal("--listen", "127.0.0.1:0", XDG_STATE_HOME=str(tmp_path)) as shell:
        shell.enter("gte", "did you mean get")
        shell.enter("get 0x33 0", "error: nack-address")
        shell.enter("echo asleep; sleep 1h", "^asleep")
        shell.send("\x03")
        shell.see("interrupted")
        shell.enter("echo remembered", "^remembered")
    with terminal("--listen", "127.0.0.1:0", XDG_STATE_HOME=str(tmp_path)) as shell:
        shell.see(r"^vdev>\s*\Z")
        time.sleep(0.3)
        shell.send("\x1b[A")
        shell.see("vdev> echo remembered")


def test_follow_shows_another_clients_traffic():
    with vdev.Server() as server, server.connect() as driver:
        with terminal("--connect", server.address) as shell:
            shell.enter("follow", "Ctrl-C ends it")
            driver.write(0x32, [0x05, 100])
            shell.see(r"lp5521: write R_CURRENT = 0x64 \(10 mA\)")
            shell.send("\x03")
            shell.enter("time", "running at 1x")
        assert driver.history.transfers == 1


def test_the_shell_outlives_its_server_even_in_watch_and_connects_again():
    with serving() as first, terminal("--connect", first.address) as shell:
        shell.enter("watch", "q quit")
        first.kill()
        first.wait()
        shell.see("is lost")
        shell.enter("scan", "cannot connect")
        with serving("--listen", first.address, "--chip", "lp3958"):
            shell.enter("scan", r"connected again\n0x59 +lp3958")


@pytest.mark.parametrize(
    ("environment", "full", "red"),
    [
        ({"COLORTERM": "truecolor"}, "█", True),
        ({"NO_COLOR": "1", "PYTHONIOENCODING": "ascii"}, "@", False),
    ],
)
def test_watch(environment, full, red):
    with vdev.Server(clock="manual") as server, server.connect() as board:
        vdev.assemble(f"{EXAMPLE_PROGRAM}\n40ffc000").load(board[0x32])
        with terminal("--connect", server.address, **environment) as shell:
            shell.enter("watch", "paused")
            shell.send("...")
            shell.see(r"R +\S\S +50.2% +17.50 mA \| +\S{4}\|")
            shell.see(rf"G +{full}{full} 100.0%")
            shell.see(r"engine R: running, level 128; PC 1: wait 203.12")
            shell.see(r"write ENABLE = 0x68")
            assert ("00ff00" in shell.colours()) == red
            assert red or shell.colours() == {"default"}
            shell.send(" +")
            shell.see("running at 2x")
            shell.send("q")
            shell.enter("echo back", "^back")


def test_watch_fits_a_busy_board_into_80_by_24():
    with vdev.Server(clock="manual") as server, server.connect() as board:
        make_busy(board).advance(0.3)
        with terminal("--connect", server.address) as shell:
            shell.enter("watch", r"more lines: tab[^\n]*\n traffic(\n +[0-9.]+ .*){3}\n q quit")
            shell.send("\t\t\t")
            shell.see(r"FLASH +\S\S 100.0% 384.38 mA")


def test_save_asks_before_it_replaces_a_file_that_is_no_snapshot(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (notes := tmp_path / "notes.txt").write_text("precious")
    with terminal("shell", "--record", "out.i2c") as shell:
        shell.enter("save notes.txt", r"not a snapshot. Replace it\? \[y/N\]\s*\Z")
        shell.send("\r")
        shell.see("notes.txt was left as it is")
        assert notes.read_text() == "precious"
        shell.enter("save notes.txt", r"\[y/N\]\s*\Z")
        shell.send("y\r")
        shell.enter("save notes.txt; get lp5521 5; echo no question", "^no question")
        # Closing the terminal sends SIGHUP.
        shell.child.ptyproc.fileobj.close()
        shell.child.wait()
    vdev.Board().load(notes)
    assert re.search(r"-> 0xaf\n[0-9.]+\n\Z", (tmp_path / "out.i2c").read_text())


def test_record_asks_before_it_replaces_a_file_that_is_no_capture(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (program := tmp_path / "blink.asm").write_text("precious")
    with terminal("shell") as shell:
        shell.enter("record blink.asm", r"not a capture. Replace it\? \[y/N\]\s*\Z")
        shell.send("\r")
        shell.see("blink.asm was left as it is")
        shell.enter("record a; scan; record stop; record a; echo no question", "^no question")
    assert program.read_text() == "precious"
