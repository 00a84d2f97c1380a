import errno
import inspect

import pytest
import trio

import vdev

from support import ENDLESS, EXAMPLE_PROGRAM


@pytest.fixture
async def address(nursery):
    return await nursery.start(vdev.Server(clock="manual").run)


@pytest.fixture
async def board(address):
    async with vdev.open_board(address) as board:
        yield board


def with_program(program):
    board = vdev.Board()
    vdev.assemble(program).load(board[0x32])
    return board.snapshot()


async def test_it_has_the_whole_interface_with_the_same_arguments(board):
    for blocking, ours in ((vdev.Board(), board), (vdev.Board()[0x32], board[0x32])):
        for name in {n for n in dir(blocking) if n[0] != "_"} - {"from_file", "from_snapshot"}:
            assert hasattr(type(ours), name) or hasattr(ours, name), name
            if inspect.isfunction(method := getattr(type(blocking), name, None)):
                theirs = inspect.signature(getattr(type(ours), name))
                assert list(theirs.parameters) == list(inspect.signature(method).parameters)


async def test_transfers_time_and_chips(board):
    assert await board.scan() == [0x32, 0x54, 0x55, 0x59]
    await board.write(0x32, [0x00, 0x40, 0x30, 51])
    began = await board.now
    await board.advance(0.5)
    assert await board.now - began == pytest.approx(0.5)
    assert (await board[0x32].mode, (await board[0x32].led("R")).duty) == ("normal", 0.2)
    assert await board.write_read(0x32, [0x05], 2) == b"\xaf\xaf"
    assert [each.rule for each in await board.violations] == ["led-without-headroom"]


async def test_faults_and_bus_errors(board):
    async with board.inject("nack-data", chip=0x32) as fault:
        with pytest.raises(vdev.BusError) as failure:
            await board.write(0x32, [2, 1])
    assert (failure.value.errno, await fault.hits, await board.faults) == (errno.EIO, 1, [])


async def test_tasks_share_a_board(board):
    async def task(number):
        messages = [
            vdev.Write(0x32, bytes([2, number])),
            vdev.Write(0x32, b"\2"),
            vdev.Read(0x32, 1),
        ]
        answers[number] = await board.transfer_many([messages] * 20)

    answers = {}
    async with trio.open_nursery() as nursery:
        for number in range(50):
            nursery.start_soon(task, number)
    assert answers == {n: [[bytes([n])]] * 20 for n in range(50)}


async def test_cancelling_an_advance_stops_it_and_keeps_the_connection(board):
    await board.restore(with_program(ENDLESS))
    with trio.move_on_after(0.2) as scope:
        await board.advance(10**8)
    assert scope.cancelled_caught
    assert await board.now == await board.now < 10**8


async def test_the_realtime_clock_is_trios(mock_clock, address):
    async with vdev.open_board(address, timeout=None) as board:
        await board.restore(with_program(EXAMPLE_PROGRAM))
        await board.set_clock("realtime", 2)
        began = await board.now
        mock_clock.jump(1800)
        assert await board.now - began == pytest.approx(3600)


async def test_events_are_pushed_as_the_clock_runs(board):
    await board.write(0x59, [0x0B, 0x60])
    async with board.watch("mode") as watch:
        await board.set_clock("realtime")
        with trio.fail_after(30):
            first, second = await anext(watch), await anext(watch)
    assert (first.mode, second.mode) == ("boost-startup", "normal")
    assert second.time - first.time == pytest.approx(0.020)


async def test_a_lost_connection_is_a_plain_connection_error(board):
    await board.inject("disconnect-after")
    for _ in range(2):
        with pytest.raises(ConnectionError, match="is lost"):
            await board.write(0x32, b"")
