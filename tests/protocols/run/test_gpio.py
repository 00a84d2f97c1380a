"""/dev/gpiochip0 and /sys/class/gpio, used by libgpiod 1 and 2, python-periphery and the shell."""

import pytest

import vdev

from running import CLOCKS, PINS, WAYS, python, run, sh
from support import ROOT, TICK, need, run_programs, run_vdev, start_lp5521

BOTH_WAYS = pytest.mark.parametrize("way", WAYS)
EVERY_WAY = pytest.mark.parametrize(("way", "clock"), [(w, c) for w in WAYS for c in CLOCKS])

WAIT_S = 63 * 512 * TICK
"""The LP5521's longest wait command."""
INTERRUPT_AFTER_A_MINUTE = "7f00be00d000"
INTERRUPT_SOON = "4200d000"
TRIGGER_AGAIN_AND_AGAIN = "4100e0400000"


def running(program):
    def prepare(board):
        clock = board.clock.mode
        board.set_clock("manual")
        start_lp5521(board)
        run_programs(board, r=program, enable=0x60)
        board.set_clock(clock)

    return prepare


@BOTH_WAYS
def test_debians_tools_list_the_lines_and_their_users(way):
    need("gpiodetect")
    script = """
        gpiodetect | grep vdev; gpiofind lp5521.INT; gpiofind GPIO5; gpiofind FLASH
        echo 17 >/sys/class/gpio/export
        gpioinfo gpiochip0 | grep -w 17: | xargs
        gpioget gpiochip0 17 2>&1 || true
    """
    assert sh(script, way=way, gpio=[*PINS, "flash=lp39542.FLASH_EN"]).lines == [
        *("gpiochip0 [vdev] (64 lines)", "gpiochip0 27", "gpiochip0 5", "gpiochip0 0"),
        "line 17: lp5521.EN sysfs input active-high [used]",
        "gpioget: error reading GPIO values: Device or resource busy",
    ]


@EVERY_WAY
def test_gpioset_holds_a_pin_until_it_ends_and_the_pin_then_floats(way, clock):
    need("gpioset")
    script = """
        gpioset --mode=signal gpiochip0 17=0 &
        until gpioinfo gpiochip0 | grep -q gpioset; do sleep 0.01; done
        gpioget gpiochip0 18 40; i2cget -y 1 0x32 5 2>&1 || true
        kill $!; wait $! || true; sleep 0.01
        gpioget gpiochip0 17; gpioget --active-low gpiochip0 17
        gpioget --bias=pull-up gpiochip0 40; i2cget -y 1 0x32 5
    """
    result = sh(script, way=way, clock=clock, gpio=[*PINS, "18=lp5521.EN"])
    assert result.lines == ["0 0", "Error: Read failed", "1", "0", "1", "0xaf"]


@EVERY_WAY
def test_gpiomon_sees_edges_at_the_boards_own_times(way, clock):
    command = [need("gpiomon"), "--num-events=4", "--format=%e %s %n", "gpiochip0", 4]
    prepare = running(TRIGGER_AGAIN_AND_AGAIN)
    result = run(*command, way=way, clock=clock, gpio=["4=lp5521.TRIG"], prepare=prepare)
    edges = [[int(word) for word in line.split()] for line in result.lines]
    first = edges[0][0]
    (fell, rose), times = (
        (edges[first][0], edges[first + 1][0]),
        [s * 10**9 + n for _, s, n in edges],
    )
    # The datasheet's trigger pulse is three ticks of the 32,768 Hz clock.
    assert (fell, rose) == (0, 1)
    assert times[first + 1] - times[first] == pytest.approx(3 * TICK * 1e9, abs=2)


@pytest.mark.parametrize(
    "wait",
    [
        "request.wait_edge_events(600)",
        "pass",
        "poller = select.epoll(); poller.register(request.fd); poller.poll(600)",
        "while request.get_value(27) == gpiod.line.Value.ACTIVE: pass",
    ],
    ids=["poll", "read", "epoll", "spin"],
)
def test_waiting_a_minute_for_int_takes_no_time(wait):
    code = f"""
        import gpiod, select, time
        began = time.monotonic_ns()
        falling = gpiod.LineSettings(edge_detection=gpiod.line.Edge.FALLING)
        request = gpiod.request_lines("/dev/gpiochip0", {{27: falling}})
        {wait}
        [edge] = request.read_edge_events()
        print(edge.timestamp_ns - began, time.monotonic_ns() - edge.timestamp_ns)
    """
    result = python(code, gpio=PINS, prepare=running(INTERRUPT_AFTER_A_MINUTE))
    waited, late = (int(word) / 1e9 for word in result.lines[0].split())
    assert waited == pytest.approx(61 * WAIT_S, abs=0.05)
    assert 0 <= late < 0.2 * ("while" in wait) + 1e-5


@pytest.mark.parametrize("wait", ["poll", "ppoll", "select", "epoll", ""])
def test_nor_does_it_for_a_static_driver(built, wait):
    prepare = running(INTERRUPT_AFTER_A_MINUTE)
    result = run(built("polls.c", "-static"), *wait.split(), gpio=PINS, prepare=prepare)
    assert (result.lines, result.notes) == ([], [])
    assert result.board.now == pytest.approx(61 * WAIT_S, abs=0.05)


def test_a_loop_that_polls_a_pin_misses_no_pulse_however_long_it_has_spun():
    code = """
        from periphery import GPIO
        trigger = GPIO("/dev/gpiochip0", 4, "in")
        while trigger.read(): pass
    """
    result = python(code, gpio=["4=lp5521.TRIG"], prepare=running("7f00e040c000"))
    assert (result.lines, result.board.now) == ([], pytest.approx(WAIT_S, abs=0.05))


@EVERY_WAY
def test_pypis_gpiod(way, clock):
    code = """
        import errno, gpiod
        from gpiod.line import Bias, Direction, Drive, Edge, Value
        Settings, chip = gpiod.LineSettings, gpiod.Chip("/dev/gpiochip0")
        print(gpiod.is_gpiochip_device("/dev/gpiochip0"), chip.line_offset_from_id("lp5521.EN"))
        chip.watch_line_info(17)
        watcher = chip.request_lines({18: Settings(edge_detection=Edge.BOTH)}, event_buffer_size=4)
        low = Settings(Direction.OUTPUT, active_low=True, output_value=Value.ACTIVE)
        with chip.request_lines({17: low}, consumer="test") as enable:
            info = chip.get_line_info(17)
            print(info.used, info.consumer, info.active_low, watcher.get_value(18).value)
            try:
                chip.request_lines({(16, 17): None})
            except OSError as error:
                print(errno.errorcode[error.errno], chip.get_line_info(16).used)
            drain = Settings(Direction.OUTPUT, drive=Drive.OPEN_DRAIN, bias=Bias.PULL_UP)
            enable.reconfigure_lines({17: drain})
            for value in (1, 0, 1, 0):
                enable.set_value(17, Value(value))
        print(*[(e.event_type.name[0], e.line_seqno) for e in watcher.read_edge_events()])
        print(*[chip.read_info_event().event_type.name for _ in range(3)])
        try:
            watcher.set_value(18, Value.ACTIVE)
        except PermissionError:
            print("an input")
    """
    assert python(code, way=way, clock=clock, gpio=[*PINS, "18=lp5521.EN"]).lines == [
        *("True 17", "True test True 0", "EBUSY False"),
        # Of six edges, a buffer for four keeps the newest.
        "('F', 3) ('R', 4) ('F', 5) ('R', 6)",
        *("LINE_REQUESTED LINE_CONFIG_CHANGED LINE_RELEASED", "an input"),
    ]


def test_debouncing_hides_a_short_pulse_and_delays_a_lasting_edge():
    code = """
        import datetime, gpiod, time
        from gpiod.line import Direction, Edge, Value
        calm = gpiod.LineSettings(
            edge_detection=Edge.BOTH, debounce_period=datetime.timedelta(milliseconds=10)
        )
        high = gpiod.LineSettings(Direction.OUTPUT, output_value=Value.ACTIVE)
        lines = gpiod.request_lines("/dev/gpiochip0", {17: high, 18: calm})
        for value in (0, 1, 0):
            time.sleep(0.005)
            lines.set_value(17, Value(value))
        began = time.monotonic()
        [edge] = lines.read_edge_events()
        print(edge.event_type.name, edge.line_seqno, round(time.monotonic() - began, 4))
    """
    assert python(code, gpio=[*PINS, "18=lp5521.EN"]).lines == ["FALLING_EDGE 1 0.01"]


@EVERY_WAY
def test_python_periphery_by_the_character_device_and_by_sysfs(way, clock):
    code = """
        from periphery import GPIO, I2C
        for chip in (["/dev/gpiochip0"], []):
            with GPIO(*chip, 17, "low") as enable, GPIO(*chip, 18, "in") as same:
                same.edge = "rising"
                print(same.read(), same.poll(0.01), end=" ")
                enable.write(True)
                print(same.poll(5), same.read(), enable.direction, enable.chip_label)
    """
    result = python(code, way=way, clock=clock, gpio=[*PINS, "18=lp5521.EN"])
    assert result.lines == ["False False True True out vdev"] * 2


def test_poll_on_a_sysfs_value_waits_for_an_edge():
    code = """
        import pathlib, select, time
        folder = pathlib.Path("/sys/class/gpio")
        (folder / "export").write_text("27")
        (folder / "gpio27/edge").write_text("falling")
        for _ in range(200):
            (folder / "gpio27/value").read_text()
        value, poller = open(folder / "gpio27/value", "rb", 0), select.poll()
        poller.register(value, select.POLLPRI)
        for _ in range(3):
            began, ready = time.monotonic(), poller.poll(100_000)
            value.seek(0)
            print(len(ready), value.read(), round(time.monotonic() - began))
    """
    result = python(code, gpio=PINS, prepare=running(INTERRUPT_AFTER_A_MINUTE))
    assert result.lines == [r"1 b'1\n' 0", r"1 b'0\n' 60", r"0 b'0\n' 100"]


@pytest.mark.parametrize("shell", [["bash"], ["busybox", "sh"]], ids=" ".join)
def test_sysfs_from_a_shell(shell):
    script = """
        gpio=/sys/class/gpio; fails() { if (echo $1 >$gpio/$2) 2>/dev/null; then exit 1; fi; }
        echo 17 >$gpio/export; echo $(ls $gpio)
        fails 17 export; fails 64 export; fails 1 gpio17/value; fails sideways gpio17/direction
        cat $gpio/gpio17/direction $gpio/gpio17/value
        echo out >$gpio/gpio17/direction; cat $gpio/gpio17/value | cat
        echo 1 >$gpio/gpio17/active_low; cat $gpio/gpio17/value
        echo 17 >$gpio/unexport; fails 17 unexport; fails 1 gpio17/value
    """
    result = run(need(shell[0]), *shell[1:], "-ec", script, gpio=PINS)
    assert result.lines == ["export gpio17 gpiochip0 unexport", "in", "1", "0", "1"]


def test_a_line_cannot_drive_a_chips_output():
    result = run(need("gpioset"), "gpiochip0", "5=1", gpio=["5=lp5521.GPO"])
    assert (result.status, result.notes) == (1, ["line 5 cannot drive lp5521.GPO, an output"])


def test_without_lines_the_machines_own_are_left_alone_and_a_program_gets_a_hint():
    result = run(need("gpioget"), "/dev/gpiochip99", 17)
    assert (result.status, "--gpio 17=lp5521.EN" in result.notes[0]) == (1, True)


def test_a_servers_pins_are_driven_and_heard_and_then_let_go():
    script = """
        gpio=/sys/class/gpio; echo 17 >$gpio/export
        gpiomon --num-events=1 --format=%e gpiochip0 27; echo low >$gpio/gpio17/direction
    """
    with vdev.Server(clock="manual") as server, server.connect() as board:
        running(INTERRUPT_SOON)(board)
        options = [f"--gpio={pin}" for pin in PINS] + ["--expect", "lp5521 EN low"]
        result = run_vdev("run", "--connect", server.address, *options, "sh", "-ec", script)
        assert (result.returncode, result.stdout, board[0x32].pin("EN")) == (0, "0\n", True)


def test_the_example_driver_and_a_sweep_of_it(built):
    program, pins = built(ROOT / "examples/linux-driver/fade.c"), [f"--gpio={pin}" for pin in PINS]
    result = run_vdev("run", "--clock=manual", "--strict", *pins, "--expect=lp5521 R on", program)
    # 128 steps of 8 times 16 ticks, and 30 waits. Of STATUS, only R_INT is set.
    seconds = 128 * 8 * 16 * TICK + 30 * WAIT_S
    assert (result.returncode, result.stderr) == (0, "")
    assert result.stdout == f"INT fell after {seconds:.1f} s; STATUS is 0x04\n"
    swept = run_vdev("sweep", "--kind=nack-address", "--all", *pins, program)
    assert (swept.returncode, swept.stdout.count("register 0x")) == (0, 6)
