"""Whether a faulty run has left the chips as the clean run did.

A retry takes time, so the two boards are never at quite the same moment, and only what a shift
in time cannot explain may count. Two looks decide it. At the end of the run, the settings must
be the clean board's, either as it ended or as it would be after the time that the retries took.
And once both have had time to settle, everything must agree that does not move by itself.
"""

from typing import Final

from vdev._board.in_process import Board
from vdev._values.events import LedEvent, ModeEvent, PinEvent
from vdev._values.info import ChipInfo, ChipState
from vdev._values.names import format_level

SETTLE_S: Final = 10.0

Facts = dict[tuple[str, str], str]
"""Values by chip and subject."""


def _settings(info: ChipInfo, state: ChipState) -> Facts:
    facts = {
        each.name: f"0x{state.registers[each.address]:02x}"
        for each in info.registers
        if each.access == "rw"
    }
    if not info.registers:
        facts = {f"byte 0x{n:02x}": f"0x{byte:02x}" for n, byte in enumerate(state.registers)}
    for program in state.programs:
        facts[f"program {program.name}"] = "running" if program.active else "stopped"
        for pc, line in enumerate(program.lines):
            facts[f"program {program.name} line {pc}"] = f"{line.word:04x} ({line.text})"
    return {(info.name, subject): value for subject, value in facts.items()}


def _outputs(info: ChipInfo, state: ChipState) -> Facts:
    if any(program.active for program in state.programs):
        return {}
    facts: dict[str, str] = {"mode": state.mode}
    facts |= {each.name: f"0x{state.registers[each.address]:02x}" for each in info.registers}
    facts |= {f"LED {name}": str(led) if led.on else "off" for name, led in state.leds.items()}
    facts |= {f"pin {name}": format_level(level) for name, level in state.pins.items()}
    return {(info.name, subject): value for subject, value in facts.items()}


def _look(board: Board, *, settled: bool = False) -> Facts:
    facts: Facts = {}
    for chip in board:
        state = chip.inspect()
        facts |= _settings(chip.info, state)
        if settled:
            facts |= _outputs(chip.info, state)
    return facts


class Reference:
    """The clean run's final state."""

    def __init__(self, snapshot: bytes) -> None:
        self._snapshot = snapshot
        board = Board.from_snapshot(snapshot)
        self._ended_at, self._at_end = board.now, _look(board)
        board.advance(SETTLE_S)
        self._settled = _look(board, settled=True)

        def forget(event: object) -> None:
            match event:
                case LedEvent(chip=chip, led=led):
                    self._settled.pop((chip, f"LED {led.name}"), None)
                case PinEvent(chip=chip, pin=pin):
                    self._settled.pop((chip, f"pin {pin}"), None)
                case ModeEvent(chip=chip):
                    self._settled.pop((chip, "mode"), None)

        with board.watch("led", "pin", "mode", callback=forget):
            board.advance(SETTLE_S)

    def differences(self, snapshot: bytes) -> list[str]:
        board, later = Board.from_snapshot(snapshot), Board.from_snapshot(self._snapshot)
        later.advance(max(0.0, board.now - self._ended_at))
        excused = _look(later)
        found = {
            key: (value, self._at_end[key])
            for key, value in _look(board).items()
            if value not in (self._at_end[key], excused[key])
        }
        board.advance(SETTLE_S)
        for key, value in _look(board, settled=True).items():
            if value != self._settled.get(key, value):
                found.setdefault(key, (value, self._settled[key]))
        return [f"{' '.join(key)} is {got}, not {wanted}" for key, (got, wanted) in found.items()]
