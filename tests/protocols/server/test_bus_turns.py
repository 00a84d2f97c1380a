"""The holder of an open transfer has the bus."""

import errno
from concurrent.futures import ThreadPoolExecutor, wait

import pytest
import trio

import vdev
from vdev.protocols._server import bus_turns


@pytest.fixture
def boards():
    with vdev.Server(clock="manual") as server, server.connect() as one, server.connect() as other:
        one.bus_start(0x32)
        one.bus_write(0x05)
        yield one, other


@pytest.mark.parametrize("ending", ["bus_stop", "close", "recover_bus"])
def test_others_wait_for_the_bus_but_not_for_the_board(boards, ending, monkeypatch):
    holder, other = boards
    monkeypatch.setattr(bus_turns, "HOLD_TIMEOUT_S", 600)
    holder.bus_write(1)
    assert other[0x32].peek(5) == 1
    with ThreadPoolExecutor() as pool:
        read = pool.submit(other.write_read, 0x32, [6], 1)
        assert not wait([read], 0.05).done
        holder.bus_write(2)
        getattr(holder, ending)()
        assert read.result(10) == b"\x02"
    assert [str(each) for each in other.transfers()] == [
        "w3@0x32 0x05 0x01 0x02",
        "w1@0x32 0x06 r1@0x32 -> 0x02",
    ]


def test_a_silent_holder_loses_the_bus_only_to_one_who_waits_and_is_told(boards, monkeypatch):
    holder, other = boards
    monkeypatch.setattr(bus_turns, "HOLD_TIMEOUT_S", 0)
    assert holder.bus_write(1)
    assert holder.bus_write(2)
    assert other.write_read(0x32, [5], 2) == b"\x01\x02"
    with pytest.raises(vdev.BusError) as failure:
        holder.bus_start(0x32, read=True)
    assert failure.value.errno == errno.ETIMEDOUT
    assert "lost the bus" in str(failure.value)
    assert holder.write_read(0x32, [5], 1) == b"\x01"


def test_a_master_that_is_always_at_it_starves_no_one(boards):
    holder, other = boards
    with ThreadPoolExecutor() as pool:
        write = pool.submit(other.write, 0x32, [2, 9])
        while not write.done():
            holder.bus_stop()
            holder.bus_start(0x32)
    assert holder[0x32].peek(2) == 9


def test_another_clients_edge_ends_a_wait_on_the_realtime_clock():
    with ThreadPoolExecutor() as pool, vdev.Server() as server:
        one, other = server.connect(), server.connect()
        with one, other:
            edges = pool.submit(one.wait_for_pins, {"lp5521.EN": False})
            assert not wait([edges], 0.05).done
            other[0x32].set_pin("EN", False)
            assert [(each.pin, each.level) for each in edges.result(10)] == [("EN", False)]


def test_the_trio_client_steps_and_waits(shared_server):
    async def main():
        async with vdev.open_board(shared_server.address, private=True) as board:
            await board.set_bus_hz(100_000)
            assert await board.bus_start(0x32, at=1)
            assert await board.bus_write(0x05)
            assert await board.bus_start(0x32, read=True)
            assert await board.bus_read() == 0xAF
            await board.bus_stop()
            assert (await board.now, board.info.bus_hz) == (1.00039, 100_000)
            await board.advance_to(2)
            assert await board.wait_for_pins("lp5521.INT", 1) == []
            assert (await board.now, await board.next_pin_change()) == (3, None)

    trio.run(main)
