import vdev
from vdev.shell._console.live_screen import Screen


def test_history_keeps_a_short_flash_and_late_events_and_ends_at_a_reset():
    board = vdev.Board(["lp5521"])
    screen, watch = Screen(board.info, None, "ascii"), board.watch("led")

    def frame(now):
        screen.hear(watch.events())
        screen.update("", {"lp5521": board[0x32].inspect()}, now)
        rows = ["".join(text for _, text in line) for line in screen.lines(80, 24)]
        return [row.split("|")[1].lstrip() for row in rows if "|" in row]

    vdev.assemble("set_pwm 255\nset_pwm 0\nwait 500").load(board[0x32])
    board.advance(0.75)
    frame(0.0)
    board.advance(0.5)
    assert frame(board.now) == ["@    @    @  "]
    board.reset()
    assert frame(board.now) == []
