"""The LP3958's three keypad outputs."""

from collections.abc import Iterator
from typing import Final

from vdev._values.info import Reason
from vdev._values.registers import Register
from vdev.chips._lp395x.outputs import QUARTERS, SINK_MODES, Sinks
from vdev.chips._lp395x.power import OFF_ON

_BRIGHTNESS: Final = (0, 1 / 64, 1 / 32, 1 / 16, 1 / 8, 1 / 4, 1 / 2, 1)
_BALANCE: Final = (
    *((1, 0, 0), (0, 1, 0), (0, 0, 1)),
    *((0.5, 0.5, 0), (0, 0.5, 0.5), (0.5, 0, 0.5)),
    *((1 / 3, 1 / 3, 1 / 3), (0.5, 0.25, 0.25)),
)

CONTROL = Register(0x00, "CONTROL", "The keypad outputs", reset=0x20)
KEYP_PWM = CONTROL.field("KEYP_PWM", 7, "Brightness and balance from KEYPAD", OFF_ON)
EN_KEYP = CONTROL.field("EN_KEYP", 6, "All three outputs", OFF_ON)
CC_SW = CONTROL.field("CC_SW", 5, "Driver mode", SINK_MODES)
SWITCH = [CONTROL.field(f"K{n}SW", 4 - n, "", OFF_ON) for n in (1, 2, 3)]

KEYPAD = Register(0x01, "KEYPAD", "The keypad's internal PWM")
BALANCE = KEYPAD.field(
    "BALANCE",
    (6, 4),
    "Percent of the frame for KEY1/KEY2/KEY3",
    ["/".join(f"{100 * share:.0f}" for share in shares) for shares in _BALANCE],
)
BRIGHT = KEYPAD.field("BRIGHT", (3, 1), "", [f"{100 * share:.3g}%" for share in _BRIGHTNESS])
OVL = KEYPAD.field("OVL", 0, "", ("non-overlapping", "overlapping"))

KEYPAD_MAX_CURRENT = Register(0x02, "KEYPAD_MAX_CURRENT", "Currents, as shares of what R_KEY sets")
MAX_CURRENT = [
    KEYPAD_MAX_CURRENT.field(f"IK{n}", (7 - 2 * n, 6 - 2 * n), "", QUARTERS) for n in (1, 2, 3)
]

PWM_ENABLE = Register(0x2B, "PWM_ENABLE", "Outputs that external PWM gates")
GATED = [PWM_ENABLE.field(f"EN_EXT_K{n}_PWM", 5 - n, "", OFF_ON) for n in (1, 2, 3)]


class Keypad(Sinks):
    __slots__ = ()

    names = ("KEY1", "KEY2", "KEY3")
    resistor = "R_KEY"
    switch_ohm = 3.5
    ratings_ma = (15, 60)

    def _balance(self, index: int) -> float:
        return 1.0 if self._chip.get(OVL) else _BALANCE[self._chip.get(BALANCE)][index]

    def duty(self, index: int) -> float:
        chip = self._chip
        if not (chip.get(EN_KEYP) and chip.get(SWITCH[index])):
            return 0.0
        internal = _BRIGHTNESS[chip.get(BRIGHT)] * self._balance(index) if chip.get(KEYP_PWM) else 1
        return internal * chip.gate(chip.get(GATED[index]))

    def is_switch(self, index: int) -> bool:
        return bool(self._chip.get(CC_SW))

    def quarters(self, index: int) -> int:
        return self._chip.get(MAX_CURRENT[index]) + 1

    def forward_v(self, index: int) -> float:
        return self._chip.value("VF_KEY")

    def reasons(self, index: int) -> Iterator[Reason]:
        chip = self._chip
        if not chip.get(EN_KEYP):
            yield Reason("the keypad outputs are off", "set CONTROL.EN_KEYP to 1")
        if not chip.get(SWITCH[index]):
            yield Reason("its switch bit is off", f"set {chip.path(SWITCH[index])} to 1")
        if chip.get(KEYP_PWM) and not chip.get(BRIGHT):
            yield Reason("the brightness is zero", "raise KEYPAD.BRIGHT, or clear CONTROL.KEYP_PWM")
        if chip.get(KEYP_PWM) and not self._balance(index):
            yield Reason("the balance gives it no time", "change KEYPAD.BALANCE, or set KEYPAD.OVL")
        yield from chip.gate_reasons(chip.get(GATED[index]), chip.path(GATED[index]))
