"""Kernel traces as they turn up in reports: with any prefix, filtered, or cut."""

import io

import pytest

import vdev

from analysers import decoded

ENABLE = "write: i2c-1 #0 a=032 f=0000 l=2 [00-40]"
SELECT = "write: i2c-1 #0 a=032 f=0000 l=1 [05]"
READ = "read: i2c-1 #1 a=032 f=0001 l=1"
REPLY = "reply: i2c-1 #1 a=032 f=0001 l=1 [af]"
ONE, TWO = "result: i2c-1 n=1 ret=1", "result: i2c-1 n=2 ret=2"


def trace(*events, prefix="  drv-10 [000] ..... {:.6f}: ", head=""):
    names = [each if each.startswith("smbus") else f"i2c_{each}" for each in events]
    lines = [prefix.format(10 + n * 0.00011) + name for n, name in enumerate(names)]
    return (head + "\n".join(lines)).encode()


def play(data, **options):
    return vdev.replay(vdev.Board(), io.BytesIO(data), **options)


@pytest.mark.parametrize(
    ("prefix", "timed"),
    [
        ("  <...>-1566224 [002] .... {:.6f}: ", True),
        ("  irq/9-1.5-42  (   42) [000] d..1. {:.6f}: ", True),
        ("[  {:.6f}][   T34] ", True),
        ("> {:.6f}: ", True),
        ("  i2cset  1234 [001]  {:.9f}: i2c:", True),
        ("", False),
        ("    ... ", False),
    ],
)
def test_any_prefix_and_any_lines_around(prefix, timed):
    head = "root@pi:~# grep i2c_write: /sys/kernel/tracing/trace\n0\n[ 9.5] lp5521: probed\n"
    result = play(
        trace(ENABLE, ONE, ENABLE, ONE, SELECT, READ, REPLY, TWO, prefix=prefix, head=head)
    )
    assert (result.ok, result.transfers, result.unchecked) == (True, 3, 0)
    assert [each.rule for each in result.violations] == ["enable-write-too-soon"] * timed
    assert result.notes == ["the trace has no times, so no timing was judged"] * (not timed)


def test_a_clock_that_cannot_tell_transfers_apart_judges_no_timing():
    result = play(trace(ENABLE, ONE, ENABLE, ONE, prefix="[  152.030000][   T34] "))
    assert (result.ok, result.violations, "too coarse" in result.notes[0]) == (True, [], True)


@pytest.mark.parametrize(
    ("events", "lines"),
    [
        ([ENABLE, SELECT], ["w2@0x32 0x00 0x40 -> ?", "w1@0x32 0x05 -> ?"]),
        ([SELECT, READ, REPLY], ["w1@0x32 0x05 r1@0x32 -> 0xaf"]),
        ([SELECT, REPLY], ["w1@0x32 0x05 r1@0x32 -> 0xaf"]),
        ([SELECT, READ, TWO], ["w1@0x32 0x05 r1@0x32"]),
        ([READ, REPLY, TWO, ENABLE, ONE], ["w2@0x32 0x00 0x40"]),
        ([SELECT, "result: i2c-1 n=1 ret=65415"], ["w1@0x32 0x05 -> nack-data|nack-address"]),
        ([SELECT, "write: i2c-1 #1 a=032 f=4000 l=2 [01-02]", TWO], ["w3@0x32 0x05 0x01 0x02"]),
        (["write: i2c-1 #0 a=032 f=1000 l=1 [05]", ONE], ["w1@0x32 0x05 -> ?"]),
        (
            [
                "smbus_write: i2c-1 a=032 f=0000 c=0 BYTE_DATA l=1 [40]",
                "smbus_reply: i2c-1 a=032 f=0000 c=5 BYTE_DATA l=1 [af]",
            ],
            ["w2@0x32 0x00 0x40 -> ?"],
        ),
        (["write: i2c-1 #0 a=132 f=0010 l=1 [05]", ONE], ["w1@0x79 0x05"]),
        (
            [
                "smbus_write: i2c-1 a=032 f=0000 c=0 BYTE_DATA l=1 [40]",
                ENABLE,
                "smbus_result: i2c-1 a=032 f=0000 c=0 BYTE_DATA wr res=-6",
            ],
            ["w2@0x32 0x00 0x40 -> nack-address"],
        ),
    ],
)
def test_events_make_transfers(events, lines):
    assert decoded(trace(*events))[0] == lines


def test_what_is_missing_is_counted_as_unchecked():
    result = play(trace(SELECT, READ, TWO, ENABLE, SELECT))
    assert (result.ok, result.transfers, result.unchecked) == (True, 3, 3)
    assert "outcome of 2 transfers is unchecked" in result.notes[0]
    assert "what 1 transfer read is unchecked" in result.notes[1]
    grepped = play(trace(ENABLE))
    assert (grepped.ok, grepped.transfers, grepped.mismatch_count) == (False, 1, 0)


@pytest.mark.parametrize(
    "head",
    [
        "# entries-in-buffer/entries-written: 2/9000   #P:2\n",
        "##### CPU 1 buffer started ####\n",
        "CPU:0 [LOST 70 EVENTS]\n",
    ],
)
def test_an_overwritten_start_is_told(head):
    assert "overwrote the start" in play(trace(ENABLE, ONE, head=head)).notes[0]
    assert play(trace(ENABLE, ONE, head="# entries-in-buffer/entries-written: 2/2\n")).notes == []


def test_a_write_too_long_to_trace_matters_only_to_the_boards_chips():
    def long_write(place):
        return f"write: {place} f=0000 l=129 [{'-'.join(['00'] * 64)}]"

    assert play(trace(ENABLE, ONE, long_write("i2c-2 #0 a=032")), bus=1).ok
    assert play(trace(ENABLE, ONE, long_write("i2c-1 #0 a=03c"), ONE)).skipped == 1
    with pytest.raises(vdev.InputError, match=":3: the kernel traced only 64 of this write's 129"):
        play(trace(ENABLE, ONE, long_write("i2c-1 #0 a=032"), ONE))
    with pytest.raises(vdev.InputError, match="both i2c-1 and i2c-2"):
        play(trace(ENABLE, ONE, long_write("i2c-2 #0 a=032")))
