"""A request's work on a board, in slices between which the board's other clients are served.

A slice gives the body of the reply, or None if another slice must follow. Most requests take one.
More are needed to move time far, or when a realtime board is well behind the wall clock.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

from vdev._simulation.operations import Simulation
from vdev.protocols._wire import requests as wire
from vdev.protocols._wire.codec import Arguments


def operation_slice(
    simulation: Simulation,
    request: wire.Request,
    arguments: Arguments,
    operation: Callable[..., Any] | None = None,
) -> bytes | None:
    """A slice of the request's `Simulation` method, or else of `operation`."""
    if not simulation.catch_up():
        return None
    if operation:
        result = operation(simulation, *arguments)
    else:
        result = getattr(simulation, request.method_name)(*arguments)
    if result is None and request.sliced:
        return None
    return request.codec.encode_result(result)


def advance_slices(
    simulation: Simulation, request: wire.Request, arguments: Arguments
) -> Iterator[bytes | None]:
    """The slices of an ADVANCE or an ADVANCE_TO_CHANGE, which must remember how much is left."""
    while not simulation.catch_up():
        yield None
    left, one_slice = arguments[0], simulation.advance_slice
    if request is wire.ADVANCE_TO_CHANGE:
        one_slice = partial(simulation.step_slice, address=arguments[1])
    simulation.check_advance(left)
    while left > 0 and (left := one_slice(left)) > 0:
        yield None
    changed = left < 0
    yield request.codec.encode_result(simulation.now() if request is wire.ADVANCE else changed)
