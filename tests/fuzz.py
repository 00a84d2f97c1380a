"""Fuzz one parser with atheris: `python tests/fuzz.py NAME [SECONDS]`, or `make fuzz` for all."""

import sys
from functools import partial
from pathlib import Path

import atheris

ROOT = Path(__file__).parents[1]
sys.path.insert(0, str(ROOT / "tests" / "helpers"))

with atheris.instrument_imports(include=["vdev"]):
    import vdev._simulation.snapshot
    import vdev._trace.formats.sigrok_session

    from parsers import PARSERS, feed

    vdev.Board()

name, seconds = [*sys.argv[1:], "180"][:2]
corpus = ROOT / "build" / "fuzz" / name
corpus.mkdir(parents=True, exist_ok=True)
for number, sample in enumerate(PARSERS[name][1]()):
    (corpus / f"sample-{number}").write_bytes(sample)
options = [f"-max_total_time={seconds}", "-timeout=30", f"-artifact_prefix={corpus}-"]
atheris.Setup([sys.argv[0], *options, str(corpus)], partial(feed, name))
atheris.Fuzz()
