"""The pytest plugin. Every pytest run loads it, so it imports vdev only on use."""

from __future__ import annotations

from collections.abc import AsyncIterator, Generator, Iterator
from typing import TYPE_CHECKING, Any

import pytest

if TYPE_CHECKING:
    from vdev._board.in_process import Board
    from vdev.protocols._client.trio_board import AsyncBoard
    from vdev.protocols._pytest.boards import BoardServer, Witness

_WITNESSES: pytest.StashKey[list[Witness]] = pytest.StashKey()


def pytest_addoption(parser: pytest.Parser) -> None:
    strict = "fail a test that breaks a datasheet rule"
    parser.getgroup("vdev").addoption("--vdev-strict", action="store_true", help=strict)
    parser.addini("vdev_strict", strict, type="bool", default=False)
    parser.addini("vdev_allow", "the rules that strict mode lets pass", type="args")


def pytest_configure(config: pytest.Config) -> None:
    config.addinivalue_line(
        "markers",
        "vdev(*chips, board=FILE, wires=, bus_hz=, faults=, clock=, strict=, allow=): "
        "the board that the vdev fixtures give",
    )


@pytest.fixture
def vdev_board(request: pytest.FixtureRequest) -> Iterator[Board]:
    """A fresh board in this process, on the manual clock."""
    from vdev._board.in_process import Board
    from vdev.protocols._pytest.boards import Settings

    settings = Settings(request)
    with Board(settings.layout, clock=settings.clock or "manual") as board:
        yield from settings.witness(board, request.node.stash.setdefault(_WITNESSES, []), board)


@pytest.fixture
def vdev_server(
    request: pytest.FixtureRequest, monkeypatch: pytest.MonkeyPatch
) -> Iterator[BoardServer]:
    """A fresh board served on a free port, on the realtime clock. VDEV_CONNECT points at it."""
    from vdev.protocols._pytest.boards import BoardServer, Settings

    settings = Settings(request)
    default = "manual" if "vdev_async_board" in request.fixturenames else "realtime"
    server = BoardServer(settings.layout, clock=settings.clock or default)
    monkeypatch.setenv("VDEV_CONNECT", server.address)
    # The witness has a connection of its own, which no link fault can drop.
    with server, server.connect() as server.board, server.connect() as board:
        yield from settings.witness(board, request.node.stash.setdefault(_WITNESSES, []), server)


@pytest.fixture
async def vdev_async_board(vdev_server: BoardServer) -> AsyncIterator[AsyncBoard]:
    """For pytest-trio: the board of `vdev_server`, which then has the manual clock."""
    from vdev.protocols._client.trio_board import open_board

    # Under an autojump clock any timeout would pass at once.
    async with open_board(vdev_server.address, timeout=None) as board:
        yield board


@pytest.hookimpl(trylast=True)
def pytest_runtest_call(item: pytest.Item) -> None:
    """This runs after the test's own body, if that has passed."""
    for witness in item.stash.get(_WITNESSES, ()):
        witness.enforce()


@pytest.hookimpl(hookwrapper=True)
def pytest_runtest_makereport(item: pytest.Item) -> Generator[None, Any, None]:
    report = (yield).get_result()
    for witness in item.stash.get(_WITNESSES, ()):
        if report.failed:
            report.sections += witness.sections()
        if not report.passed:
            witness.excuse()
