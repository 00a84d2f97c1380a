"""The blocking and the trio interface have the same names, arguments and results."""

import inspect
import re

import pytest

import vdev
from vdev.protocols._client import trio_board


def twin_of(kind):
    name = {"BaseBoard": "Board", "ChipHandle": "Chip"}.get(kind.__name__, kind.__name__)
    return getattr(trio_board, f"Async{name}")


PAIRS = [
    (kind, twin_of(kind)) for kind in (vdev.BaseBoard, vdev.ChipHandle, vdev.Fault, vdev.Watch)
]
WITHOUT_AWAIT = {"chips", "__getitem__", "__iter__", "__contains__"}
"""These need only what the client knows already."""


def members(kind):
    names = [name for name in dir(kind) if name[0] != "_" or name in WITHOUT_AWAIT]
    # The trio board's `info` is set when it is opened.
    return {name: inspect.getattr_static(kind, name) for name in names if name != "info"}


def shape(member):
    """Whether it is a property, its parameters, and its result as the blocking side spells it."""
    signature = inspect.signature(getattr(member, "fget", member))
    result = re.sub(r"^Pending\[(.*)\]$", r"\1", signature.return_annotation)
    result = result.replace("AsyncChip", "ChipHandle").replace("Async", "")
    result = result.removesuffix(" | list[list[bytes]]")
    return isinstance(member, property), list(signature.parameters.values()), result


@pytest.mark.parametrize(("blocking", "awaited"), PAIRS)
def test_both_have_the_same_members_with_the_same_signatures(blocking, awaited):
    ours, theirs = members(blocking), members(awaited)
    assert ours
    assert {name: shape(each) for name, each in theirs.items()} == {
        name: shape(each) for name, each in ours.items()
    }


@pytest.mark.parametrize("awaited", [pair[1] for pair in PAIRS])
def test_whatever_asks_the_server_is_awaited(awaited):
    for name, member in members(awaited).items():
        function = getattr(member, "fget", member)
        pending = inspect.signature(function).return_annotation.startswith("Pending[")
        assert (inspect.iscoroutinefunction(function) or pending) != (name in WITHOUT_AWAIT), name


@pytest.mark.parametrize("kind", [vdev.Board, vdev.RemoteBoard])
def test_a_board_overrides_no_method_with_other_arguments(kind):
    for name, member in members(vdev.BaseBoard).items():
        if not isinstance(member, property):
            expected, found = (inspect.signature(each) for each in (member, getattr(kind, name)))
            assert [(p.name, p.kind, p.default) for p in found.parameters.values()] == [
                (p.name, p.kind, p.default) for p in expected.parameters.values()
            ], name


def test_open_board_takes_the_arguments_of_connect():
    def arguments(function):
        return [
            (p.name, p.kind, p.default) for p in inspect.signature(function).parameters.values()
        ]

    assert arguments(vdev.open_board) == arguments(vdev.connect)
