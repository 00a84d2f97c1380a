"""MicroPython's `machine`, as far as firmware for I2C chips uses it."""

from .core import MS, Alarm, mcu
from .i2c import I2C, SoftI2C
from .pins import Pin

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

__all__ = ["I2C", "Pin", "SoftI2C", "Timer", "disable_irq", "enable_irq", "idle", "lightsleep"]

_A_DAY = 86_400_000 * MS


class Timer:
    ONE_SHOT = 0
    PERIODIC = 1

    def __init__(self, id: int = -1, **settings: object) -> None:
        self._alarm: Alarm | None = None
        if settings:
            self.init(**settings)  # type: ignore[arg-type]

    def init(
        self,
        *,
        mode: int = PERIODIC,
        freq: float = -1,
        period: int = -1,
        callback: "Callable[[Timer], object] | None" = None,
        **more: object,
    ) -> None:
        def ring() -> None:
            if callback:
                callback(self)

        if freq <= 0 and period < 0:
            raise ValueError("a Timer needs a period or a freq")
        self.deinit()
        length = max(1000, round(1000 * MS / freq) if freq > 0 else period * MS)
        self._alarm = Alarm(mcu().link.now() + length, length * (mode == Timer.PERIODIC), ring)
        mcu().alarms.append(self._alarm)

    def deinit(self) -> None:
        if self._alarm in mcu().alarms:
            mcu().alarms.remove(self._alarm)


def disable_irq() -> int:
    was_masked, mcu().masked = mcu().masked, True
    return int(not was_masked)


def enable_irq(state: int = 1) -> None:
    mcu().masked = not state
    mcu().serve()


def idle() -> None:
    """Until the next interrupt, of which a board's system tick is one every millisecond."""
    mcu().sleep(MS, wake_on_interrupt=True)


def lightsleep(time_ms: int | None = None) -> None:
    mcu().sleep(_A_DAY if time_ms is None else time_ms * MS, wake_on_interrupt=True)
