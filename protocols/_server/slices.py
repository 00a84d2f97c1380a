"""A request's work on a board, in slices between which the board's other clients are served."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

from vdev._simulation.operations import Simulation
from vdev.protocols._wire import codec
from vdev.protocols._wire import requests as wire

Answer = tuple[bytes, ...]
"""A reply's body, in parts so that a large one need not be copied."""


def slices(
    simulation: Simulation,
    request: wire.Request,
    operation: Callable[..., Any] | None,
    arguments: tuple[Any, ...],
) -> Iterator[Answer | None]:
    """Yield None after each slice but the last, and then the answer."""
    while True:
        if simulation.catch_up():
            result: Any = operation(simulation, *arguments) if operation else None
            if result is not None or not request.sliced:
                break
        yield None
    if request is wire.ADVANCE or request is wire.ADVANCE_TO_CHANGE:
        left, one_slice = arguments[0], simulation.advance_slice
        if request is wire.ADVANCE_TO_CHANGE:
            one_slice = partial(simulation.step_slice, address=arguments[1])
        simulation.check_advance(left)
        while left > 0 and (left := one_slice(left)) > 0:
            yield None
        result = simulation.now() if request is wire.ADVANCE else left < 0
    if request is wire.SNAPSHOT:
        yield wire.BLOB_LENGTH.pack(len(result)), result
    else:
        yield (codec.encode_result(request, result),)
