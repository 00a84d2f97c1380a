"""Each parser as a function of bytes, with samples to start from.

A function may refuse its input with InputError. Anything else that it raises is a fault.
"""

import hashlib
import io
import logging
import re
import socket
import struct
from contextlib import redirect_stderr, redirect_stdout, suppress
from functools import cache

from prompt_toolkit.document import Document

import vdev
from vdev._assembler.color_text import assemble_pattern, disassemble_pattern
from vdev._board.board_file import parse_board_file
from vdev._dumps.explanation import explain
from vdev._dumps.loading import read_dump
from vdev._files.user_files import decode_text
from vdev._trace.listing import capture_lines
from vdev._trace.source import ReadOptions
from vdev._trace.trace import Trace
from vdev.protocols._linux.usbip import UsbipServer
from vdev.protocols._net import address as _address
from vdev.shell._console.commands import COMMANDS, CheckFailedError, resolve
from vdev.shell._console.completion import ShellCompleter
from vdev.shell._console.script import execute
from vdev.shell._console.session import Session
from vdev.shell._language.grammar import split_commands

import analysers
from raw import PRIVATE_BOARD, dial, frame, hello
from support import CAPTURES, ROOT

EXAMPLES, DATA = ROOT / "examples", ROOT / "tests" / "data"
# The others would touch files of any name, or wait.
SHELL_COMMANDS = set(COMMANDS) - {
    *("audio", "program", "load", "save", "restore", "record"),
    *("follow", "watch", "resume", "speed", "until"),
}


class Complaints(logging.Handler):
    seen = ()

    def emit(self, record):
        self.seen = (*self.seen, self.format(record))


@cache
def servers():
    server, usbip = UsbipServer(clock="manual"), _address.listen("0", beyond_loopback="no")
    server.offer_usbip(usbip)
    return server.start().address, _address.address_of(usbip)


def converse(address, data, *, hang_up):
    log, complaints = logging.getLogger("vdev.server"), Complaints()
    log.addHandler(complaints)
    try:
        with dial(address) as sock, suppress(OSError):
            sock.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
            sock.sendall(data)
            sock.shutdown(socket.SHUT_WR) if hang_up else sock.settimeout(0.003)
            while sock.recv(1 << 16):
                pass
    finally:
        log.removeHandler(complaints)
    assert not complaints.seen


def protocol(data):
    converse(servers()[0], hello() + frame(0, 0x02, PRIVATE_BOARD) + data, hang_up=True)


def usbip(data):
    converse(servers()[1], data, hang_up=False)


def capture(data):
    vdev.replay(vdev.Board(), io.BytesIO(data))


def trace(data):
    """What `decode` prints of a trace must be read again, and the trace must play."""
    with Trace(io.BytesIO(data), ReadOptions(sample_rate=1e6)) as read:
        read.settle_addresses([0x32], sure=False)
        text = "\n".join(capture_lines(read, vdev.Board(["lp5521"]).info.chips))
    try:
        Trace(io.BytesIO(f"{text}\nw0@0x32".encode())).close()
    except vdev.InputError as error:
        raise AssertionError(text) from error
    capture(data)


def session_content(data):
    """Metadata, a NUL and samples. Damage to an archive would seldom get past its checksums."""
    metadata, _, samples = data.partition(b"\0")
    trace(analysers.archive({"version": "2", "metadata": metadata, "logic-1-1": samples}))


def dump(data):
    vdev.load_dump(vdev.Board(["lp3958"])[0x59], io.BytesIO(data))
    explain(vdev.ChipSpec("lp5521", 0x32), read_dump(io.BytesIO(data)))


def assembler(data):
    programs = vdev.assemble(decode_text(data, "program")).programs
    vdev.assemble(vdev.disassemble(*programs))


def pattern(data):
    """What `disasm` prints of a pattern must give the same pattern again."""
    first = assemble_pattern(decode_text(data, "pattern"))
    text = disassemble_pattern(first)
    try:
        second = assemble_pattern(text)
    except vdev.InputError as error:
        raise AssertionError(text) from error
    assert second.data.rstrip(b"\0") == first.data.rstrip(b"\0")
    assert second.control == first.control


def board_file(data):
    vdev.Board(parse_board_file(decode_text(data, "board"), "board")).scan()


def shell(data):
    with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()):
        session = Session(vdev.Board(), None)
        for line in decode_text(data, "script").splitlines():
            list(ShellCompleter(lambda: session.info).get_completions(Document(line), None))
            with suppress(vdev.InputError, vdev.BusError, ConnectionError, CheckFailedError):
                for words in split_commands(line):
                    if resolve(words)[0].name in SHELL_COMMANDS:
                        execute(session, words)


def snapshot(data):
    body = data.rstrip(b"\r\n") + b"\n"
    board = vdev.Board()
    board.restore(b"vdev-snapshot 1 %s\n%s" % (hashlib.sha256(body).hexdigest().encode(), body))
    for seconds in (0.01, 0.5):
        board.advance_to_change(seconds)
        board.advance(seconds)
        for chip in board:
            chip.inspect()
            board.write(chip.address, [0x05, 1])
    board.restore(board.snapshot())


def _json(text):
    return struct.pack("<I", len(text)) + text


def _protocol_samples():
    page = (ROOT / "docs" / "protocol.md").read_text()
    sent = re.findall(r"^> ([0-9a-f ]+)", page, re.MULTILINE)
    rule = b'{"kind":"stuck-pin","chip":50,"pin":"EN","level":false,"after":1,"duration":0.5}'
    layout = b'{"chips":[{"model":"lp5521"},{"model":"lp3958"}],"wires":[["50.EN","89.GPIO0"]]}'
    requests = [
        (0x02, b"\x01a\0" + _json(layout)),
        (0x50, _json(rule)),
        (0x11, bytes(12) + bytes.fromhex("01 32000200 0040")),
        (0x22, struct.pack("<QIB", 10**6, 0, 0xFF)),
        (0x24, struct.pack("<Bd", 0, 1)),
        (0x34, b"\x32\x02EN\x00"),
        (0x35, b"\x32\x03VDD" + struct.pack("<d", 3)),
        (0x38, b"\x32\x01R"),
        (0x42, bytes([9, 0, 0, 0])),
        (0x52, bytes(4)),
        (0x62, b""),
    ]
    sound = b"\x54\x03ASE" + struct.pack("<II4f", 8000, 16, 0, 0.5, 1, -1)
    frames = [frame(n, *request) for n, request in enumerate(requests)]
    return [bytes.fromhex("".join(sent[1:])), b"".join(frames), frame(1, 0x36, sound), *frames]


def _usbip_samples():
    def submit(reads, request, value, index, data):
        header = struct.pack(">7I12x", 1, 7, 0, reads, 0, 0, len(data))
        setup = struct.pack("<BBHHH", 0x41 | reads << 7, request, value, index, len(data))
        return header + setup + data * (not reads)

    attach = struct.pack(">HHI32s", 0x0111, 0x8003, 0, b"1-1")
    transfer = submit(0, 5, 0, 0x32, b"\x05") + submit(1, 6, 1, 0x32, b"  ")
    unlink = struct.pack(">6I24x", 2, 8, 0, 0, 0, 7)
    return [struct.pack(">HHI", 0x0111, 0x8005, 0), attach + transfer, attach + transfer + unlink]


def _read(*paths):
    return lambda: [path.read_bytes() for path in paths]


def _exports(*makers):
    return cache(lambda: [make(analysers.LP5521) for make in makers])


def _sampled(traffic):
    return analysers.samples(analysers.levels(traffic), 2000)


def _dump_samples():
    page = analysers.i2cdump({0: 0x40, 1: 0x3F, 2: 0x80, 5: 0xAF, 8: 0x19}, last=0x1F)
    regmap = "".join(f"{register:02x}: {register:02x}\n" for register in range(15))
    return [f"$ i2cdump -y -r 0x00-0x1f 1 0x32\n{page}".encode(), regmap.encode()]


_METADATA = b"samplerate=500 kHz\nprobe1=SCL\nprobe2=SDA\nunitsize=1\0"

PARSERS = {
    "protocol": (protocol, _protocol_samples),
    "usbip": (usbip, _usbip_samples),
    "ftrace": (trace, _read(DATA / "trace.ftrace")),
    "sigrok-archive": (trace, _exports(lambda each: analysers.session(_sampled(each)))),
    "sigrok-session": (session_content, _exports(lambda each: _METADATA + _sampled(each))),
    "sigrok-text": (trace, _exports(analysers.sigrok_text)),
    "vcd": (trace, _exports(lambda each: analysers.vcd(analysers.levels(each)))),
    "saleae": (
        trace,
        _exports(analysers.saleae_packets, analysers.saleae_results, analysers.saleae_table),
    ),
    "level-table": (trace, _exports(lambda each: analysers.level_table(analysers.levels(each)))),
    "oscilloscope": (trace, cache(lambda: [analysers.oscilloscope("S 64 00 P")])),
    "logic2-terminal": (trace, _exports(analysers.logic2_terminal)),
    "bus-pirate": (trace, _exports(analysers.bus_pirate)),
    "kingst": (trace, _exports(analysers.kingst)),
    "dsview": (trace, _exports(analysers.dsview)),
    "beagle": (trace, _exports(analysers.beagle)),
    "dump": (dump, _dump_samples),
    "capture": (capture, _read(CAPTURES / "linux-lp3952.i2c", DATA / "version-1.i2c")),
    "assembler": (
        assembler,
        lambda: [
            *_read(EXAMPLES / "programs" / "heartbeat.txt")(),
            b"uint8_t p[] = {0x03, 0x7f, 77, 0}; /* c */",
            b"0000001101111111\n03 7f\n.word 0xc800",
        ],
    ),
    "pattern": (
        pattern,
        lambda: [
            b"loop\ncurve steep\nred 50% for 1 s, fade 200 ms\n#ff8000 for 400ms # amber\n",
            b"R 100% G 46% for 2 s // c\noff for 0.2s; dark\nempty\n.word 0xe040\n0x1c, 0x81",
        ],
    ),
    "shell": (
        shell,
        lambda: [
            *_read(EXAMPLES / "scripts" / "amber.vdev")(),
            *(each.example.encode() for each in COMMANDS.values()),
        ],
    ),
    "board-file": (board_file, _read(EXAMPLES / "boards" / "pair.toml")),
    "snapshot": (snapshot, lambda: [(DATA / "version-1.snapshot").read_bytes().split(b"\n", 1)[1]]),
}


def feed(name, data):
    with suppress(vdev.InputError, vdev.BusError, ConnectionResetError):
        PARSERS[name][0](data)
