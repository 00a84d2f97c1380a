import os
import signal

import pytest
from hypothesis import HealthCheck, settings

import vdev

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

for variable in ("VDEV_CONNECT", "VDEV_TOKEN"):
    os.environ.pop(variable, None)

# A background job ignores Ctrl-C, and the programs that the tests start would inherit that.
if signal.getsignal(signal.SIGINT) == signal.SIG_IGN:
    signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(scope="session", autouse=True)
def private_home(tmp_path_factory):
    """Keep the compiled library and the shell's history out of the user's own folders."""
    with pytest.MonkeyPatch.context() as patch:
        for variable in ("XDG_CACHE_HOME", "XDG_STATE_HOME"):
            patch.setenv(variable, str(tmp_path_factory.mktemp("home")))
        yield


@pytest.fixture(scope="session")
def shared_server():
    with vdev.Server(clock="manual") as server:
        yield server


@pytest.fixture(params=["local", "tcp"])
def make_board(request):
    """Makes boards on the manual clock: once in process, and once over TCP."""
    boards = []

    def make(chips=None, **options):
        if request.param == "local":
            boards.append(vdev.Board(chips, **options))
        else:
            address = request.getfixturevalue("shared_server").address
            boards.append(vdev.connect(address, private=True, chips=chips, **options))
        return boards[-1]

    yield make
    for board in boards:
        board.close()


@pytest.fixture
def board(make_board):
    return make_board()
