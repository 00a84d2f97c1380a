import functools

import pytest

from running import PROGRAMS, compile_c


@pytest.fixture(scope="session")
def built(tmp_path_factory):
    """Compiles a program once for each set of flags."""

    @functools.cache
    def build(source, *flags):
        return compile_c(PROGRAMS / source, tmp_path_factory.mktemp("built") / "program", *flags)

    return build
