"""MicroPython's `machine`, as far as firmware for I2C chips uses it."""

from .core import MS, RunningTimer, mcu
from .i2c import I2C, SoftI2C
from .pins import Pin, Signal

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

__all__ = [
    "ADC",
    "DEEPSLEEP_RESET",
    "I2C",
    "PWM",
    "PWRON_RESET",
    "RTC",
    "SPI",
    "UART",
    "WDT",
    "WDT_RESET",
    "Pin",
    "Signal",
    "SoftI2C",
    "SoftSPI",
    "Timer",
    "deepsleep",
    "disable_irq",
    "enable_irq",
    "freq",
    "idle",
    "lightsleep",
    "reset",
    "reset_cause",
    "soft_reset",
    "unique_id",
]

PWRON_RESET, WDT_RESET, DEEPSLEEP_RESET = 1, 3, 4

_SECOND = 1000 * MS
_A_DAY = 86_400 * _SECOND


class Timer:
    ONE_SHOT = 0
    PERIODIC = 1

    def __init__(self, id: int = -1, **settings: object) -> None:
        self._running: RunningTimer | None = None
        if settings:
            self.init(**settings)  # type: ignore[arg-type]

    def init(
        self,
        *,
        mode: int = PERIODIC,
        freq: float = -1,
        period: int = -1,
        tick_hz: int = 1000,
        callback: "Callable[[Timer], object] | None" = None,
        **more: object,
    ) -> None:
        def expire() -> None:
            if callback:
                callback(self)

        if freq <= 0 and period < 0:
            raise ValueError("a Timer needs a period or a freq")
        self.deinit()
        length = max(1000, round(_SECOND / freq) if freq > 0 else period * _SECOND // tick_hz)
        repeat = length if mode == Timer.PERIODIC else 0
        self._running = RunningTimer(mcu().link.now() + length, repeat, expire)
        mcu().timers.append(self._running)

    def deinit(self) -> None:
        if self._running in mcu().timers:
            mcu().timers.remove(self._running)


def disable_irq() -> int:
    was_masked, mcu().masked = mcu().masked, True
    return int(not was_masked)


def enable_irq(state: int = 1) -> None:
    mcu().masked = not state
    mcu().run_handlers()


def idle() -> None:
    """Until the next interrupt, of which a board's system tick is one every millisecond."""
    mcu().sleep(MS, wake_on_interrupt=True)


def lightsleep(time_ms: int | None = None) -> None:
    mcu().sleep(_A_DAY if time_ms is None else time_ms * MS, wake_on_interrupt=True)


def freq(hz: int | None = None) -> int | None:
    """It changes nothing, as the program's own code takes no time."""
    if hz is None:
        return mcu().cpu_hz
    mcu().cpu_hz = hz
    return None


def unique_id() -> bytes:
    return b"vdev\0\0\0\1"


def reset_cause() -> int:
    return PWRON_RESET


class Restart(BaseException):
    """Raised where a real board would restart. `except Exception` does not catch it."""


def reset() -> None:
    raise Restart("the program resets the board, which vdev cannot do")


soft_reset = reset


def deepsleep(time_ms: int | None = None) -> None:
    """No timer or pin handler runs meanwhile. A real board wakes from it with a reset."""
    mcu().masked = True
    mcu().sleep(_A_DAY if time_ms is None else time_ms * MS)
    reset()


class WDT:
    def __init__(self, id: int = 0, timeout: int = 5000) -> None:
        def reset_board() -> None:
            raise Restart("the watchdog was not fed for " + str(timeout) + " ms")

        self._timeout = timeout * MS
        self._running = RunningTimer(mcu().link.now() + self._timeout, 0, reset_board)
        mcu().timers.append(self._running)

    def feed(self) -> None:
        self._running.due = mcu().link.now() + self._timeout


class _Absent:
    """Drivers import these beside `I2C`, for the other buses that their chips have."""

    def __init__(self, *arguments: object, **more: object) -> None:
        raise NotImplementedError("vdev has no machine." + type(self).__name__)


ADC, PWM, RTC, SPI, SoftSPI, UART = (
    type(name, (_Absent,), {}) for name in ("ADC", "PWM", "RTC", "SPI", "SoftSPI", "UART")
)
