"""Oscilloscopes, scripts' tables, Logic 2's terminal, KingstVIS, DSView and the Bus Pirate."""

import io
import textwrap

import pytest

import vdev
from vdev._trace.trace import Trace

import analysers
from analysers import LP5521, LP5521_LINES, decoded, levels

TRAFFIC = "S 64 00 40 P S 64 05 S 65 af* P"
LINES = ["w2@0x32 0x00 0x40", "w1@0x32 0x05 r1@0x32 -> 0xaf"]
WITHOUT_ACKS = ["w2@0x32 0x00 0x40 -> ?", "w1@0x32 0x05 -> ?", "r1@0x32 -> 0xaf"]


def speeds(data):
    with Trace(io.BytesIO(data)) as trace:
        return {step.bus_hz for step in trace if step.messages}


@pytest.mark.parametrize(
    ("title", "unit_ns"),
    [
        *[(name, 1) for name in ("time_ns", "Time[ns]", "nanoseconds", "TimeNs")],
        *[(name, 10**3) for name in ("t_us", "Time (µs)", "timestamp/usec")],
        *[(name, 10**9) for name in ("Zeit [s]", "time_s", "t", "Time")],
        ("Time in ms", 10**6),
        ("time_ps", 0.001),
    ],
)
def test_a_time_column_of_any_name_and_unit(title, unit_ns):
    rows = [f"{ns / unit_ns:.12g},{scl},{sda}" for ns, scl, sda in levels(TRAFFIC)]
    data = "\n".join([f"{title},scl,sda", *rows]).encode()
    lines, notes = decoded(data)
    assert (lines, speeds(data)) == (LINES, {100_000})
    assert ("taken as seconds" in notes) == (title in ("t", "Time"))


@pytest.mark.parametrize("title", ["times", "timestamps"])
def test_a_plural_s_is_no_unit_of_time(title):
    data = table(f"{title},scl,sda", "{0},{1},{2}")
    assert decoded(data) == (LINES, "the table counts samples; --sample-rate would give it times")


def test_a_channel_called_timer_is_no_column_of_times():
    rows = [f"{n % 2},{scl},{sda}" for n, (_, scl, sda) in enumerate(levels(TRAFFIC))]
    assert decoded("\n".join(["timer,scl,sda", *rows]).encode())[0] == LINES


def table(header, row):
    rows = [row.format(*change, n=n) for n, change in enumerate(levels(TRAFFIC))]
    return "\n".join([header, *rows]).encode()


@pytest.mark.parametrize(
    ("header", "row"),
    [
        (",time_ns,scl,sda", "{n},{0},{1},{2}"),
        ("lamp, revision B, cold\ntime_ns,0,1", "{0},{1},{2}"),
        ("sda,scl,time_ns", "{2},{1},{0}"),
        ("time,scl,sda\nns,,", "{0},{1},{2}"),
    ],
)
def test_the_times_may_be_in_any_column_and_their_unit_below_it(header, row):
    assert speeds(table(header, row)) == {100_000}


@pytest.mark.parametrize(
    ("header", "row", "words"),
    [
        ("time_ns,scl,sda\nNaN,1,1", "{0},{1},{2}", ":2: expected a time"),
        ("time_ns;scl;sda", "{0:,};{1};{2}", "separators of thousands"),
    ],
)
def test_doubtful_times_are_refused(header, row, words):
    with pytest.raises(vdev.InputError, match=words):
        decoded(table(header, row))


@pytest.mark.parametrize(
    ("header", "row", "supply"),
    [
        ("Model,MSO2024\nRecord Length,1250\n\nTIME,CH1,CH2", "{s:.6e},{0:.2f},{1:.2f}", 5),
        ("x-axis,1,2\nsecond,Volt,Volt\n-100.5E-06,,", "{s:+E},{1:+E},{0:+E}", 1.8),
        ("X,CH1,CH2,Start,Increment,\nSequence,Volt,Volt,-1e-4,5e-7", "{n},{0:.2e},{1:.2e},", 3.3),
        ("Vertical Scale,CH1:1.0\nSource,CH1,CH2\nSecond,Value,Value", "{s},{0},{1}", 0.33),
        ("Time;Channel A;Channel B\n(ms);(mV);(mV)\n", "{ms:.4f};{0:.1f};{1:.1f}", 3300),
        ("#Digilent\nTime (s),C1 (V),C2 (V),C3 (V)", "{s:.7f},0.01,{0:.3f},{1:.3f}", 3.3),
    ],
    ids=["Tektronix", "Keysight", "Rigol", "Siglent", "PicoScope", "WaveForms"],
)
def test_an_oscilloscopes_noisy_volts(header, row, supply):
    data = analysers.oscilloscope(TRAFFIC, header, row, supply)
    if ";" in row:
        data = data.replace(b".", b",")
    assert decoded(data)[0] == LINES
    assert speeds(data) == {100_000}


@pytest.mark.parametrize(("wild", "count"), [(b"12.0", 2), (b"9.9E+37", 5)])
def test_a_few_wild_samples_do_not_move_an_oscilloscopes_thresholds(wild, count):
    rows = analysers.oscilloscope(TRAFFIC).splitlines()
    for number in range(1, 1 + count):
        rows[number] = b",".join([rows[number].partition(b",")[0], wild, wild])
    assert decoded(b"\n".join(rows))[0] == LINES


def test_logic_2s_terminal_shows_only_the_acknowledge_of_an_address():
    data = analysers.logic2_terminal(f"{TRAFFIC} S 66* P")
    assert decoded(data) == ([*WITHOUT_ACKS, "w0@0x33 -> nack-address"], "")


def test_logic_2s_terminal_as_it_is_pasted():
    data = b"I get:\n> write to 0x32 ack data: 0x00 0x40\n> 0x3F\n...\n"
    data += b"// read to 0x32 ack data: 0xAF <= why?"
    assert decoded(data)[0] == ["w3@0x32 0x00 0x40 0x3f -> ?", "r1@0x32 -> 0xaf"]


def test_kingstvis():
    assert decoded(analysers.kingst(TRAFFIC))[0] == WITHOUT_ACKS


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
def test_dsview(encoding):
    data = analysers.dsview(LP5521).decode().encode(encoding)
    assert (decoded(data), speeds(data)) == ((LP5521_LINES, ""), {100_000})


@pytest.mark.parametrize(
    "shown",
    [
        lambda text: text,
        lambda text: f"I2C>(2)\nSniffer\nAny key to exit\n{text}\nI2C>[0x64 0x00]\n",
        lambda text: "\n".join(textwrap.wrap(text, 23, break_on_hyphens=False)),
        lambda text: text.replace("0x", " 0x").replace("]", " ]\n"),
        lambda text: text.replace("0x", "").replace("]", "]\n"),
    ],
)
def test_a_bus_pirates_sniffer(shown):
    assert decoded(shown(analysers.bus_pirate(LP5521).decode()).encode()) == (LP5521_LINES, "")


@pytest.mark.parametrize(
    ("make", "old", "new", "words"),
    [
        (analysers.bus_pirate, b"0x05+", b"0x0?+", ":1: expected .* a byte"),
        (analysers.logic2_terminal, b"0x40", b"0x4", ":1: cannot read '0x4' as a byte"),
        (analysers.kingst, b"0x40", b"64", ":2: cannot read '64' as a byte"),
        (analysers.dsview, b": 40", b": @", r":\d+: cannot read the annotation"),
    ],
)
def test_a_damaged_byte_is_named(make, old, new, words):
    with pytest.raises(vdev.InputError, match=words):
        decoded(make(TRAFFIC).replace(old, new))


@pytest.mark.parametrize("quoted", ["read to 0x32 ack data: 0x00", "[0x64+0x02+0xFF+]"])
@pytest.mark.parametrize(
    "text",
    [
        "# The analyser showed {}\nw1@0x32 0x05",
        "[ 1.0] leds: {}\ni2c_write: i2c-0 #0 a=032 f=0000 l=1 [05]\ni2c_result: i2c-0 n=1 ret=1",
    ],
    ids=["capture", "kernel log"],
)
def test_a_quoted_line_of_another_tool_does_not_decide_the_format(text, quoted):
    assert decoded(text.format(quoted).encode())[0] == ["w1@0x32 0x05"]


@pytest.mark.parametrize("rest", ["\ndata: 0x00 0x40", " data: 0x00\n\n0x40 <- CHIP_EN"])
def test_a_wrapped_message_of_logic_2s_terminal_keeps_its_bytes(rest):
    assert decoded(f"write to 0x32 ack{rest}".encode()) == (WITHOUT_ACKS[:1], "")


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ("write to 0x32 ack data: 0x00", "0x40 0x3"),
        ("write to 0x32 ack data: 0x00", "rite to 0x32 ack data: 0x02 0xff"),
        ("write to 0x32 ack data: 0x00", "12:00 write to 0x3 ack data: 0x02 0xff"),
        ("[64+00+40+]", "[64+02+f?+]"),
        ("[0x64+0x00+0x40+", "x05+0xAF+"),
        ("[0x64+0x00+0x40+", "xAF+]"),
    ],
)
def test_a_damaged_line_of_traffic_does_not_pass_for_prose(first, second):
    with pytest.raises(vdev.InputError, match=":2: "):
        decoded(f"{first}\n{second}".encode())


@pytest.mark.parametrize(
    ("text", "line"),
    [
        (b"write to 0x32 ack data: 0x00 0x40\n...\n0x3f", WITHOUT_ACKS[0]),
        (b"[0x64+0x00+0x40+\n...\n0x3F+]", LINES[0]),
    ],
)
def test_bytes_after_an_elision_do_not_join_the_message_before_it(text, line):
    assert decoded(text) == ([line], "left out 1 byte with no address before")


def test_an_elision_is_a_skipped_line_and_no_lost_byte():
    rows = analysers.saleae_packets("S 64 00 40 P S 64 02 80 P").splitlines()
    assert decoded(b"\n".join([*rows[:3], b"...", *rows[3:]])) == (
        ["w2@0x32 0x00 0x40", "w2@0x32 0x02 0x80"],
        "skipped line 4, which is no row of the table",
    )


def test_even_writes_and_odd_reads_suggest_addresses_of_8_bits():
    paired = analysers.saleae_results("S 44 05 P S 45 af* P S 47 01* P", bits=8)
    assert decoded(paired)[0] == ["w1@0x22 0x05", "r1@0x22 -> 0xaf", "r1@0x23 -> 0x01"]
    lines, notes = decoded(analysers.saleae_results("S 44 05 P S 47 01* P", bits=8))
    assert lines == ["w1@0x44 0x05", "r1@0x47 -> 0x01"]
    assert "--address-bits 8" in notes
