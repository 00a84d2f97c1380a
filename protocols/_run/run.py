"""One run of a program: choosing how to catch its calls, starting it, and serving it to its end."""

import math
import os
import re
import shutil
import signal
import subprocess
import time
from collections.abc import Callable
from contextlib import ExitStack, closing, suppress
from pathlib import Path
from time import monotonic
from typing import Any, Final, Self

from vdev._cleanup.folders import temporary_folder
from vdev._cleanup.watchdog import Watchdog
from vdev._values.errors import InputError
from vdev._values.host_rules import SHOWS_WARNINGS
from vdev._values.time import NS, to_fs
from vdev.protocols._client.served import ServedBoard
from vdev.protocols._run.board.link import BoardLink, Dial, Say
from vdev.protocols._run.board.own_board import OwnBoard
from vdev.protocols._run.kernel.kernel import Kernel
from vdev.protocols._run.plan import Plan
from vdev.protocols._run.preload.front_end import Preload
from vdev.protocols._run.processes.executables import examine
from vdev.protocols._run.processes.rest import RestDetector
from vdev.protocols._run.processes.tasks import Tasks
from vdev.protocols._run.seccomp.front_end import Seccomp
from vdev.protocols._run.seccomp.listener import LAUNCHER
from vdev.protocols._run.seccomp.numbers import this_architecture
from vdev.protocols._run.units import NEVER_NS

_IDLE_NAP_S: Final = 0.05
_NAP_S: Final = 0.001
_EAGER_CHECKS: Final = 8
_CHECKS_BEFORE_LONG_NAPS: Final = 50
_LONGEST_NAP_S: Final = 0.008
_FLUSH_WAIT_S: Final = 2.0
_LOADER_FAILED: Final = 127
"""The status of a program that lacks one of its own libraries. The loader has said which."""


class Run:
    """Enter it, `start` the program, and `finish`. Then judge the board, before leaving the block.

    Leaving releases the program's GPIO lines, which can change the chips.

    A run sets no signal handler and changes no global, so several can go at once in threads.
    """

    def __init__(self, plan: Plan, board: OwnBoard | ServedBoard, say: Say) -> None:
        self._plan = plan
        self._given = board
        self._own = board if isinstance(board, OwnBoard) else None
        self._board = board if isinstance(board, OwnBoard) else board.board
        self._library_machine = examine(str(plan.library)).machine if plan.library else None
        self._said: set[str] = set()
        self._say = say
        self._process: subprocess.Popen[bytes] | None = None
        self._early_signals: list[int] = []
        self._interrupted = self._main_has_ended = self._ended_unused = False
        self._stack = ExitStack()

    def __enter__(self) -> Self:
        plan = self._plan
        with ExitStack() as stack:
            self._folder = stack.enter_context(temporary_folder("run"))
            self._watchdog = stack.enter_context(Watchdog(self._folder))
            self._folder.chmod(0o755)
            manual = self._board.clock.mode == "manual"
            self._link = BoardLink(self._board, self._say_once, manual=manual)
            stack.callback(self._link.close)
            if isinstance(given := self._given, ServedBoard):
                self._link.share(lambda: given.dial)
            self._tasks = Tasks(self._folder.name)
            stack.callback(self._tasks.close)
            self._kernel = Kernel(
                self._link,
                self._tasks,
                self._folder,
                self._say_once,
                bus=plan.bus,
                gpio=plan.gpio,
                manual=manual,
            )
            stack.callback(self._kernel.close)
            self._seccomp = None
            if architecture := this_architecture():
                self._seccomp = Seccomp(self._kernel, architecture)
                stack.callback(self._seccomp.close)
            self._preload = Preload(self._kernel, self._seccomp, self._launcher_for)
            stack.callback(self._preload.close)
            if self._own:
                self._kernel.poller.add(self._own.listener.fileno(), lambda _: self.share())
                # A `delay-reply` fault can time a call out only if the call goes over a connection.
                if not manual and any(
                    rule.kind == "delay-reply" for rule in self._own.layout.faults
                ):
                    self.share()
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *exception: object) -> None:
        if self._process and self._process.returncode is None:
            self._kill(self._process.pid)
            self._process.wait()
        with self._stack:
            self.take_board_back()

    def _kill(self, pid: int) -> None:
        self._tasks.kill()
        # `Tasks` misses an orphan that has cleared its environment. If the program leads a process
        # group, as in a sweep, such an orphan is probably in it.
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(pid, signal.SIGKILL)

    def _say_once(self, text: str) -> None:
        if text not in self._said:
            self._said.add(text)
            self._say(text)

    def share(self) -> Dial:
        """How to connect to the board while the program runs."""
        if isinstance(self._given, ServedBoard):
            return self._given.dial
        if not self._given.is_lent:
            self._kernel.poller.remove(self._given.listener.fileno())
            self._link.share(self._given.lend)
        return self._given.lend()

    def take_board_back(self) -> None:
        """End the sharing of the run's own board, after which it may be used directly again."""
        if self._own:
            self._link.take_back(self._own)
            self._own.take_back()

    def _launcher_for(self, path: str) -> list[str] | None:
        """The command that starts a child which cannot load the library, such as a static one."""
        kind = examine(path)
        obstacle = kind.obstacle
        if not obstacle and kind.machine not in (None, self._library_machine):
            obstacle = "is for another processor than the program that started it"
        if not obstacle or not os.access(path, os.X_OK):
            return None
        # With its calls caught, a set-uid child would not gain its rights.
        if self._plan.catches_children and self._seccomp and kind.is_native and not kind.is_set_uid:
            return [*LAUNCHER, path]
        self._say_once(f"{path} {obstacle}, so it sees no devices")
        return None

    def _environment(self) -> dict[str, str]:
        plan, end = self._plan, self._kernel.scheduler.end
        environment = dict(os.environ)
        environment |= {
            "VDEV_RUN": self._preload.setting,
            "VDEV_RUN_FOLDER": str(self._folder),
            "VDEV_CONNECT": self._given.address,
            "VDEV_TOKEN": self._given.token,
            SHOWS_WARNINGS: "1",
            "VDEV_GPIO": ",".join(map(str, plan.gpio)),
            "VDEV_UNTIL_NS": str(end) if end < NEVER_NS else "",
        }
        for name in ("VDEV_GPIO", "VDEV_UNTIL_NS"):
            if not environment[name]:
                del environment[name]
        if plan.duration:
            # Python would lose its buffered output when it is killed at the end.
            environment.setdefault("PYTHONUNBUFFERED", "1")
        if plan.library:
            earlier = environment.get("LD_PRELOAD", "").split()
            libraries = [each for each in earlier if not _is_vdev_library(each)]
            libraries.append(str(self._readable_library(plan.library)))
            environment["LD_PRELOAD"] = " ".join(libraries)
            # The address sanitizer would refuse to run behind any preloaded library.
            options = environment.get("ASAN_OPTIONS", "")
            environment["ASAN_OPTIONS"] = f"verify_asan_link_order=0:{options}"
            # The library gives these back to a child that is started without them, as by `env -i`.
            needed = ("LD_PRELOAD", "ASAN_OPTIONS", "VDEV_RUN", "VDEV_RUN_FOLDER")
            kept = {name: environment[name] for name in needed}
            self._preload.keep_in_children(kept | {self._watchdog.variable: "1"})
        return environment

    def _readable_library(self, library: Path) -> Path:
        """A child that has dropped root cannot read root's cache, so root preloads a copy."""
        is_noexec = os.statvfs(self._folder).f_flag & os.ST_NOEXEC
        has_separator = re.search("[ :]", str(self._folder))  # LD_PRELOAD cannot quote one.
        if os.geteuid() != 0 or is_noexec or has_separator:
            return library
        copy = Path(shutil.copy(library, self._folder))
        copy.chmod(0o755)
        return copy

    def start(self, **options: Any) -> None:
        """`options` are those of `subprocess.Popen`."""
        plan, scheduler = self._plan, self._kernel.scheduler
        if plan.duration is not None:
            duration_ns = (to_fs(plan.duration) + NS - 1) // NS
            scheduler.end_at(self._link.now() + duration_ns)
            if self._own:
                self._own.end_at(scheduler.end * NS, self._end_for_client)
        streams = {"stdout": 1, "stderr": 2}
        shared = [fd for name, fd in streams.items() if name not in options]
        scheduler.start(output_fds=shared, may_move=self._may_move)
        command = plan.program if plan.library else (*LAUNCHER, plan.path, *plan.program)
        try:
            self._process = self._watchdog.start(command, self._environment(), **options)
        except OSError as error:
            raise InputError(f"cannot run {plan.program[0]}: {error.strerror}") from None
        self._tasks.add(pid := self._process.pid)
        if self._seccomp and not plan.library:
            self._seccomp.require_for(pid)
        with suppress(OSError, AttributeError):
            self._stack.callback(os.close, pidfd := os.pidfd_open(pid))
            self._kernel.poller.add(pidfd, lambda _: self._notice_exit(pidfd))
        for number in self._early_signals:
            self.send_signal(number)

    def _notice_exit(self, pidfd: int) -> None:
        self._kernel.poller.remove(pidfd)
        self._main_has_ended = True

    def interrupt(self) -> None:
        """End with the program, and do not go on for the rest of the duration."""
        self._interrupted = True

    def send_signal(self, number: int) -> None:
        if self._process is None:
            self._early_signals.append(number)
        elif self._process.returncode is None:
            with suppress(ProcessLookupError, PermissionError):
                os.kill(self._process.pid, number)

    def _status(self) -> int | None:
        """None while the program runs. It is not reaped, so that no other process gets its id."""
        assert self._process
        found = os.waitid(os.P_PID, self._process.pid, os.WEXITED | os.WNOHANG | os.WNOWAIT)
        if found is None:
            return None
        return found.si_status if found.si_code == os.CLD_EXITED else -found.si_status

    def _is_over(self) -> bool:
        """A run ends with its program, unless that succeeds before the duration is over."""
        if (status := self._status()) is None:
            return False
        return bool(status) or self._interrupted or self._plan.duration is None

    def _may_move(self) -> bool:
        return self._preload.all_awake() and not self._is_over()

    def _end_for_client(self) -> None:
        """A client, such as a host build, has advanced the board to the end of the duration.

        Kill it before its request is answered, or it would go on past the end.
        """
        self._kernel.scheduler.end_now()
        with closing(self._tasks.copy()) as tasks:
            tasks.kill()

    def finish(
        self, timeout_s: float | None = None, is_hung: Callable[[], bool] | None = None
    ) -> int | None:
        """Serve the program to its end. Return its status as `Popen` has it, or None if it hung.

        A program that the duration ends has the status 0. With a duration or a timeout, nothing
        that the program started is left running. `is_hung` can end the wait before the timeout.
        """
        assert self._process
        scheduler, own = self._kernel.scheduler, self._own
        transfers = self._link.transfer_count()
        in_time = self._serve(monotonic() + (timeout_s or math.inf), is_hung)
        if not scheduler.ended:
            # Let go of what the program closed as it ended.
            self._kernel.poller.serve(0)
        elif own:
            self._stop_board(own)
        if scheduler.ended or timeout_s or self._plan.duration:
            self._kill(self._process.pid)
        status = self._process.wait()
        if self._seccomp and self._seccomp.refusal:
            raise InputError(f"cannot run {self._plan.program[0]}: {self._seccomp.refusal}")
        if self._plan.library and status >= 0 and not self._preload.has_loaded():
            self._report_library_not_loaded(status)
        if not in_time:
            return None
        if not scheduler.ended or status != -signal.SIGKILL:
            return status
        if self._plan.library and not self._preload.has_loaded():
            self._say_once("the duration ended before the program had loaded vdev's library")
        self._ended_unused = not self._link.uses and self._link.transfer_count() == transfers
        return 0

    def _report_library_not_loaded(self, status: int) -> None:
        """A program that failed may not have got that far, and keeps its own status."""
        text = (
            f"{self._plan.program[0]} did not load {self._plan.library}, so it saw no devices. "
            "Check that CC compiles for the program's processor and C library, or use "
            "--intercept syscalls"
        )
        if not status:
            raise InputError(text)
        if status != _LOADER_FAILED:
            self._say_once(text)

    def _serve(self, deadline: float, is_hung: Callable[[], bool] | None) -> bool:
        """Answer calls until the run is over. Return False at the wall time `deadline`.

        Linux sends no event when a thread blocks. So between calls, and every millisecond while
        calls keep coming, this checks whether the program has ended and whether time may pass.
        """
        poller, scheduler = self._kernel.poller, self._kernel.scheduler
        nap_s, next_check, idle_checks = _NAP_S, 0.0, 0
        while not scheduler.ended:
            if poller.serve(nap_s):
                idle_checks, nap_s = 0, _NAP_S
                if not (scheduler.expects_rest or self._main_has_ended or monotonic() > next_check):
                    continue
            if self._is_over():
                break
            if (next_check := monotonic() + _NAP_S) > deadline or (is_hung and is_hung()):
                return False
            self._preload.all_awake()
            if self._seccomp:
                self._seccomp.interrupt_waits()
            if self._main_has_ended and self._own and not self._tasks.living():
                self._link.advance(scheduler.end)
            if scheduler.has_work and scheduler.pass_time():
                idle_checks = 0
            idle_checks += 1
            if not (nap_s := self._nap_s(idle_checks)):
                os.sched_yield()
        return True

    def _nap_s(self, idle_checks: int) -> float:
        """How long to wait for a call, after this many checks with no call and no jump in time."""
        scheduler = self._kernel.scheduler
        if scheduler.expects_rest and idle_checks <= _EAGER_CHECKS:
            return 0
        if not scheduler.has_work:
            return _IDLE_NAP_S
        if scheduler.manual and idle_checks > _CHECKS_BEFORE_LONG_NAPS:
            return _LONGEST_NAP_S
        return _NAP_S

    def _stop_board(self, own: OwnBoard) -> None:
        """Hold the board as it is at the end of the duration.

        A host build exits by itself at that time, so give it a moment to flush its output.
        """
        self._link.pause()
        deadline = monotonic() + _FLUSH_WAIT_S
        rest = RestDetector(self._tasks)
        while own.is_lent and self._kernel.scheduler.manual and monotonic() < deadline:
            if rest.at_rest((), self._link.others_are_idle):
                break
            time.sleep(_NAP_S)

    def awaits_dead_pin(self) -> bool:
        return self._kernel.scheduler.awaits_dead_pin()

    def notes(self, *, failed: bool, violations: int) -> list[str]:
        notes = self._kernel.hints(self._plan.path, failed=failed)
        if self._ended_unused:
            notes.append("the duration ended before the program had made a transfer or set a pin")
        if self.race:
            notes.append(self.race)
        return notes + self._kernel.scheduler.exactness.notes(violations)

    @property
    def race(self) -> str | None:
        """If threads raced for the board, a sentence which says that the run may not repeat."""
        return self._kernel.scheduler.turns.races.found

    def doubt(self, violations: int) -> str | None:
        return self._kernel.scheduler.exactness.doubt(violations)

    def inexact(self, violations: int) -> list[str]:
        """The `doubt`, and those of the `notes` that are about timing."""
        notes = self._kernel.scheduler.exactness.notes(violations)
        return [each for each in (self.doubt(violations), *notes) if each]


def _is_vdev_library(library: str) -> bool:
    """Whether this entry of LD_PRELOAD comes from an outer `vdev run`."""
    return bool(re.search(r"vdev[^/]*/preload-[0-9a-f]{16}\.so$", library))
