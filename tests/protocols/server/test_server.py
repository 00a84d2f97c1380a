import signal
import socket
import subprocess
import threading
import time

import pytest

import vdev
from vdev.chips import Chip, register_chip

from support import ENDLESS, run_vdev, serving


def test_clients_share_the_default_board_and_named_ones_and_not_private_ones():
    with vdev.Server() as server:
        options = [{}, {}, {"board": "a"}, {"board": "a"}, {"private": True}, {"private": True}]
        boards = [vdev.connect(server.address, **each) for each in options]
        for number, board in enumerate(boards):
            board.write(0x32, [2, number])
        assert [board[0x32].peek(2) for board in boards] == [1, 1, 3, 3, 4, 5]
        with vdev.connect(f"{server.address}/a") as by_address:
            assert by_address[0x32].peek(2) == 3
        with pytest.raises(vdev.InputError, match="exists already"):
            vdev.connect(server.address, board="a", chips=["lp3958"])
        for board in boards:
            board.close()
        for _ in range(100):
            time.sleep(0.05)
            with vdev.connect(server.address, board="a") as again:
                if not again[0x32].peek(2):
                    return
    pytest.fail("the named board outlived its clients")


def test_a_token_is_required_of_every_client(monkeypatch):
    with vdev.Server(token="secret") as server:
        for token, words in (("", "missing"), ("guess", "wrong")):
            with pytest.raises(vdev.ProtocolError, match=words):
                vdev.connect(server.address, token=token)
        monkeypatch.setenv("VDEV_TOKEN", "secret")
        monkeypatch.setenv("VDEV_CONNECT", server.address)
        with vdev.connect() as board:
            assert 0x32 in board.scan()


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--listen", "0.0.0.0:0"], "needs a token"),
        (["--listen", "127.0.0.1:0", "--usbip", "0.0.0.0:0"], "--usbip-public"),
        (["--listen", "127.0.0.1:99999"], "HOST:PORT"),
        (["--chip", "lp5521@0x64"], "it can be at 0x32"),
        (["--fault", "vanish"], "needs a chip"),
        (["--board", "absent.toml"], "cannot read absent.toml"),
    ],
)
def test_serve_refuses_before_it_listens(arguments, words):
    result = run_vdev("serve", *arguments)
    assert (result.returncode, result.stdout) == (2, "")
    assert words in result.stderr


def test_a_port_in_use_is_named(shared_server):
    result = run_vdev("serve", "--listen", shared_server.address)
    assert (result.returncode, "in use" in result.stderr) == (2, True)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_ends_the_server_cleanly_and_finishes_its_recording(tmp_path, number):
    options = ["--record", tmp_path / "out.i2c", "--fault", "nack-address,after=1"]
    with serving(*options, stderr=subprocess.PIPE) as server, vdev.connect(server.address) as board:
        assert board.scan() == []
        server.send_signal(number)
        assert (server.wait(30), server.stderr.read()) == (0, "")
    assert (tmp_path / "out.i2c").read_text().count("-> nack-address") == 112


def test_a_killed_server_is_a_connection_error_at_once_and_from_then_on():
    with serving() as server, vdev.connect(server.address, timeout=None) as board:
        board.inject("delay-reply", delay=600)
        threading.Timer(0.1, server.kill).start()
        for _ in range(2):
            with pytest.raises(ConnectionError, match=f"{server.address} is lost") as failure:
                board.write(0x32, [2, 1])
            assert not isinstance(failure.value, vdev.BusError)
        server.wait()
        with pytest.raises(ConnectionRefusedError, match="vdev serve"):
            vdev.connect(server.address)


def test_ctrl_c_cancels_an_advance_and_keeps_the_connection():
    def interrupt(*_):
        raise KeyboardInterrupt

    with serving("--clock", "manual") as server, vdev.connect(server.address) as board:
        vdev.assemble(ENDLESS).load(board[0x32])
        board.watch("pin", callback=interrupt)
        board.inject("stuck-pin", chip=0x32, pin="GPO", level=True, start=1)
        with pytest.raises(KeyboardInterrupt):
            board.advance(10**8)
        assert 1 <= board.now == board.now < 10**8


def test_a_timeout_closes_the_connection_and_repeats_nothing():
    with vdev.Server() as server, server.connect() as witness:
        witness.inject("delay-reply", delay=600)
        with server.connect(timeout=1) as board:
            for _ in range(2):
                with pytest.raises(vdev.ReplyTimeoutError):
                    board.write(0x32, [2, 1])
        assert witness.history.transfers == 1


def test_another_kind_of_server_is_recognised():
    with socket.create_server(("127.0.0.1", 0)) as listener:

        def answer():
            with listener.accept()[0] as peer:
                peer.recv(100)
                peer.sendall(b"HTTP/1.1 400 Bad Request\r\n\r\n")

        threading.Thread(target=answer).start()
        with pytest.raises(vdev.ProtocolError, match="not a vdev server"):
            vdev.connect(f"127.0.0.1:{listener.getsockname()[1]}")


@register_chip
class Broken(Chip):
    model = "broken"
    addresses = (0x10,)

    def setup(self):
        self.fuse = self.timer("fuse", lambda: 1 / 0)

    def write(self, byte):
        self.fuse.start(10**15)
        return True

    def read(self):
        raise ConnectionResetError("the model's own mistake")


def test_a_failing_chip_model_costs_only_that_request():
    with vdev.Server(["lp5521", "broken"], clock="manual") as server, server.connect() as board:
        with pytest.raises(vdev.ServerError, match="own mistake"):
            board.read(0x10, 1)
        board.write(0x10, b"\0")
        with pytest.raises(vdev.ServerError, match="ZeroDivisionError"):
            board.advance(2)
        board.advance(2)
        assert board.write_read(0x32, b"\x05", 1) == b"\xaf"


def test_a_client_cannot_make_the_server_import_a_chip(tmp_path):
    (tmp_path / "planted.py").write_text(f"open({str(tmp_path / 'ran')!r}, 'w')")
    info = tmp_path / "planted-1.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: planted\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[vdev.chips]\nplanted = planted:Chip\n")
    with serving(cwd=tmp_path) as server, pytest.raises(vdev.UnknownNameError):
        vdev.connect(server.address, private=True, chips=["planted"])
    assert not (tmp_path / "ran").exists()
    assert "cannot load planted" in run_vdev("serve", "--chip", "planted", cwd=tmp_path).stderr
    assert (tmp_path / "ran").exists()
