import socket
import subprocess
from pathlib import Path

from firmware import compile_with, host_flags


def test_the_client_works_over_a_link_of_single_bytes(shared_server, tmp_path):
    source, program = Path(__file__).with_name("uart_check.c"), tmp_path / "uart"
    compile_with("cc", "-DVDEV_NO_SOCKETS", "-o", program, source, *host_flags("c"))
    host, _, port = shared_server.address.rpartition(":")
    with socket.create_connection((host, int(port))) as link:
        assert subprocess.check_output([program], stdin=link, timeout=60) == b"af"
