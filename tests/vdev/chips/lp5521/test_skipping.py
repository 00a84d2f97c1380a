"""What the timeline relies on to skip laps: a `key` that tells states apart, and an exact `shift`.

A key that is too coarse goes unseen in most programs, since a lap's start is mostly alike anyway.
"""

from types import SimpleNamespace

import pytest

from vdev.chips import NEVER, SECOND
from vdev.chips._lp55xx.clock import TickCounter
from vdev.chips._lp55xx.engine import Engine, EnginePins, SharedEngineState
from vdev.chips._lp55xx.lp5521.registers import COMMON
from vdev.chips._lp55xx.lp5521.trigger_port import PortState, TriggerPort
from vdev.chips._lp55xx.state import EngineState

PERIOD = SECOND // 32_768
NOW = 1001 * PERIOD


def engine_due_at(time):
    shared = SharedEngineState(COMMON, "TRIG", bytearray(256), TickCounter(PERIOD), EnginePins())
    engine = Engine(None, 0, EngineState(), shared)
    engine.due = time
    return engine


def port_due_at(time):
    chip = SimpleNamespace(pin=lambda name: True)
    port = TriggerPort(chip, PortState(sending_until=time), "link", deliver=None)
    port.set_period(0, PERIOD)
    return port


LOOPS = pytest.mark.parametrize("due_at", [engine_due_at, port_due_at])


@LOOPS
def test_each_time_left_has_a_key_of_its_own(due_at):
    times = [NOW + ticks * PERIOD for ticks in (0, 1, 2, 3, 16, 1001, 2002)]
    assert len({due_at(time).key(NOW) for time in (*times, NEVER)}) == len(times) + 1


@LOOPS
def test_each_place_within_a_tick_has_a_key_of_its_own(due_at):
    assert len({due_at(NEVER).key(NOW + femtoseconds) for femtoseconds in range(8)}) == 8


@LOOPS
@pytest.mark.parametrize("due", [NOW + 3 * PERIOD, NEVER])
def test_a_loop_that_is_shifted_by_whole_ticks_has_the_key_that_it_had(due_at, due):
    loop, delta = due_at(due), (10**15 + 7) * PERIOD
    before = loop.key(NOW)
    loop.shift(delta, NOW)
    assert loop.key(NOW + delta) == before
    assert loop.due == min(NEVER, due + delta)
