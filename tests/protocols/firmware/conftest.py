import pytest

from firmware import Bench


@pytest.fixture
def bench(shared_server):
    made = Bench(shared_server)
    with made.board:
        yield made
