"""Mutation testing of vdev/chips: `make mutants`, or `python tests/mutants.py SEED [COUNT]`.

cosmic-ray's operators list the mutants and apply them, in a temporary copy of the checkout.
`cosmic-ray exec` would start the whole suite for each one, which takes hours. So this script first
records which tests run each line. For a mutant it runs only those, quickest first, in a fork of
itself, and stops at the first failure.

Every doubt counts against the score: a mutant survives if no test runs its line, if it changes no
behaviour, or if its tests stall without using the CPU.
"""

import ast
import importlib
import json
import os
import random
import resource
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from collections import Counter
from contextlib import chdir
from pathlib import Path
from typing import NamedTuple

import coverage
import hypothesis
import pytest
from cosmic_ray.ast import ast_nodes, get_ast_from_path
from cosmic_ray.mutating import use_mutation
from cosmic_ray.plugins import get_operator, operator_names

ROOT = Path(__file__).resolve().parents[1]
MUTATED = Path("vdev/chips")
SIMULATION_TESTS = ["diagnosis", "faults", "open_transfers", "snapshots", "wording"]
TABLES_TEST = "tests/test_docs.py::test_generated_tables_are_current"
TESTS = [
    *(f"tests/vdev/{name}" for name in ("chips", "dumps", "assembler")),
    *(f"tests/vdev/simulation/test_{name}.py" for name in SIMULATION_TESTS),
    "tests/test_version_1.py",
    "tests/test_release_1_1.py",
    TABLES_TEST,
]
PYTEST_OPTIONS = ["-q", "--assert=plain", "--disable-plugin-autoload", "-p", "no:cacheprovider"]
REQUIRED_SHARE = 0.9

IMPORT_CPU_S = 15
SPARE_CPU_S = 3
"""A test that takes this much more than three times its usual CPU time is taken to hang."""
STALL_S = 1200
MEMORY_BYTES = 3 << 30
AT_IMPORT = ""
"""The coverage context of lines that run before any test."""


class Mutant(NamedTuple):
    path: Path
    operator: object
    occurrence: int
    line: int


def annotation_spans(path):
    """The start and end of each type annotation, as (line, column). Python never acts on them."""
    return [
        ((each.lineno, each.col_offset), (each.end_lineno, each.end_col_offset))
        for node in ast.walk(ast.parse(path.read_text()))
        for each in (getattr(node, "annotation", None), getattr(node, "returns", None))
        if each is not None
    ]


def all_mutants():
    classes = [get_operator(name) for name in sorted(operator_names())]
    operators = [each() for each in classes if not each.arguments()]
    for path in sorted(MUTATED.rglob("*.py")):
        nodes = [node for node in ast_nodes(get_ast_from_path(path)) if node.type != "name"]
        annotations = annotation_spans(path)
        for operator in operators:
            places = [start for node in nodes for start, _ in operator.mutation_positions(node)]
            for occurrence, place in enumerate(places):
                if not any(start <= place < end for start, end in annotations):
                    yield Mutant(path, operator, occurrence, place[0])


def in_fork(function, *arguments):
    """Call a function in a child, which imports vdev afresh. Returns the child's exit code."""
    if pid := os.fork():
        return os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1])
    try:
        os._exit(function(*arguments))
    finally:
        os._exit(pytest.ExitCode.INTERNAL_ERROR)


def empty_caches():
    """Otherwise only the first test that needs a cached result would be seen to run its lines."""
    from vdev.chips._lp55xx.instructions import decode
    from vdev.chips._lp395x.filters import _design
    from vdev.chips._lp395x.unit import _tables_by_class

    decode.cache_clear()
    _design.cache_clear()
    _tables_by_class.clear()


class Recorder:
    """A pytest plugin that notes the lines and the CPU time of each test.

    It leaves out those that go over TCP or start a process, which are slow and add little, and
    any that fail with no mutant.
    """

    def __init__(self):
        self.coverage = coverage.Coverage(include=f"{MUTATED}/*", config_file=False)
        self.cpu_s = {}
        self._began = 0

    def pytest_collection_finish(self):
        """A chip is imported on its first use, but its import matters to every later test too."""
        for path in MUTATED.rglob("*.py"):
            module = ".".join(path.with_suffix("").parts)
            importlib.import_module(module.removesuffix(".__init__"))

    def pytest_collection_modifyitems(self, items):
        items[:] = [each for each in items if not self._over_tcp(each)]
        subprocess.Popen = lambda *arguments, **options: pytest.skip("it starts a process")

    @staticmethod
    def _over_tcp(item):
        return hasattr(item, "callspec") and item.callspec.params.get("make_board") == "tcp"

    def pytest_runtest_logstart(self, nodeid):
        empty_caches()
        self.coverage.switch_context(nodeid)
        self._began = time.process_time()

    def pytest_runtest_logreport(self, report):
        if report.when == "call" and report.passed:
            self.cpu_s[report.nodeid] = time.process_time() - self._began


def record_tests():
    recorder = Recorder()
    with recorder.coverage.collect():
        status = pytest.main([*PYTEST_OPTIONS, "-W", "ignore", *TESTS], plugins=[recorder])
    recorder.coverage.save()
    Path("cpu_s.json").write_text(json.dumps(recorder.cpu_s))
    sys.stdout.flush()
    return status


class RecordedTests:
    def __init__(self):
        self.cpu_s = json.loads(Path("cpu_s.json").read_text())
        self._coverage = coverage.CoverageData()
        self._coverage.read()
        # A test's first case is likelier to fail than another's twentieth, so later cases wait.
        cases, self._in_order = Counter(), sorted(self.cpu_s, key=self.cpu_s.get)
        priority = {}
        for test in self._in_order:
            function = test.partition("[")[0]
            cases[function] += 1
            priority[test] = self.cpu_s[test] * cases[function]
        self._in_order.sort(key=priority.get)

    def one_in_each_file(self):
        return list({test.partition("::")[0]: test for test in reversed(self._in_order)}.values())

    def covering(self, mutant):
        """The tests that run the mutated statement, in the order in which to try them."""
        by_line = self._coverage.contexts_by_lineno(str(mutant.path.resolve()))
        statements = [
            node
            for node in ast.walk(ast.parse(mutant.path.read_text()))
            if isinstance(node, ast.stmt) and node.lineno <= mutant.line <= node.end_lineno
        ]
        functions = [each for each in statements if isinstance(each, ast.FunctionDef)]
        if any(each.body[0].lineno <= mutant.line for each in functions):
            # A line that holds only constants never runs, so begin where its statement does.
            lines = range(max(each.lineno for each in statements), mutant.line + 1)
            tests = {test for line in lines for test in by_line.get(line, ())}
            if AT_IMPORT not in tests:
                return [test for test in self._in_order if test in tests]
        # Any test may depend on what an import has worked out, but first try the likeliest.
        in_file = {test for tests in by_line.values() for test in tests}
        return sorted(self._in_order, key=lambda test: (test != TABLES_TEST, test not in in_file))


class Trial:
    """A pytest plugin that runs the given tests in order, and exits at the first failure."""

    def __init__(self, tests, cpu_s):
        self.tests, self.cpu_s = tests, cpu_s

    def pytest_sessionstart(self):
        phases = [hypothesis.Phase.explicit, hypothesis.Phase.generate]
        hypothesis.settings.register_profile("no-shrinking", hypothesis.settings(), phases=phases)
        hypothesis.settings.load_profile("no-shrinking")

    def pytest_collection_modifyitems(self, items):
        by_id = {each.nodeid: each for each in items}
        items[:] = [by_id[test] for test in self.tests if test in by_id]

    def pytest_runtest_logstart(self, nodeid):
        Path("last_test").write_text(nodeid)
        signal.setitimer(signal.ITIMER_PROF, SPARE_CPU_S + 3 * self.cpu_s[nodeid])
        signal.alarm(STALL_S)

    def pytest_runtest_makereport(self, call):
        if call.excinfo and not call.excinfo.errisinstance(pytest.skip.Exception):
            os._exit(pytest.ExitCode.TESTS_FAILED)


def run_trial(tests, cpu_s):
    for stream in (sys.stdout, sys.stderr):
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
    resource.setrlimit(resource.RLIMIT_AS, (MEMORY_BYTES, MEMORY_BYTES))
    # Most mutants die in the first few tests, and collecting all the files would take longer.
    for batch in filter(None, (tests[:3], tests[3:])):
        Path("last_test").write_text("import")
        signal.setitimer(signal.ITIMER_PROF, IMPORT_CPU_S)
        files = sorted({test.partition("::")[0] for test in batch})
        options = [*PYTEST_OPTIONS, "--basetemp=.trial", "--tb=no"]
        status = pytest.main([*options, *files], plugins=[Trial(batch, cpu_s)])
        if status not in (pytest.ExitCode.OK, pytest.ExitCode.NO_TESTS_COLLECTED):
            return status
    return pytest.ExitCode.OK


def forget_bytecode(path):
    """Python would take a change within the same second, at the same length, for no change."""
    Path(importlib.util.cache_from_source(path)).unlink(missing_ok=True)


def try_mutant(mutant, recorded):
    """Print what became of a mutant, and return whether it was killed."""
    tests = recorded.covering(mutant)
    with use_mutation(mutant.path, mutant.operator, mutant.occurrence) as (original, mutated):
        forget_bytecode(mutant.path)
        status = in_fork(run_trial, tests, recorded.cpu_s)
    forget_bytecode(mutant.path)
    place = f"{mutant.path}:{mutant.line}"
    if status in (pytest.ExitCode.OK, -signal.SIGALRM):
        print(f"SURVIVED {place}, under {len(tests)} tests")
        for sign, source in (("-", original), ("+", mutated)):
            print(f"    {sign} {source.splitlines()[mutant.line - 1].strip()}", flush=True)
        return False
    how = "CPU time-out in " if status == -signal.SIGPROF else ""
    print(f"killed {place}: {how}{Path('last_test').read_text()}", flush=True)
    return True


def copy_checkout(folder):
    command = ["git", "ls-files", "-z", "--cached", "--others", "--exclude-standard"]
    for name in subprocess.check_output(command, cwd=ROOT, text=True).split("\0"):
        if (ROOT / name).is_file():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / name, folder / name)
    for name in ("protocols", "shell"):
        (folder / "vdev" / name).symlink_to(f"../{name}")


def main(seed, count=300):
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    sys.dont_write_bytecode = False
    with tempfile.TemporaryDirectory(prefix="vdev-mutants-") as folder, chdir(folder):
        copy_checkout(Path(folder))
        sys.path.insert(0, folder)
        os.environ["PYTHONPATH"] = folder
        # Every fork would otherwise spend longer on these than on its tests.
        for name in ("click", "construct", "rich.console", "scipy.signal", "trio"):
            importlib.import_module(name)
        mutants = list(all_mutants())
        print(f"Seed {seed}: {count} of {len(mutants)} mutants", flush=True)
        if in_fork(record_tests) not in (pytest.ExitCode.OK, pytest.ExitCode.TESTS_FAILED):
            sys.exit("The tests could not be run.")
        recorded = RecordedTests()
        if in_fork(run_trial, recorded.one_in_each_file(), recorded.cpu_s):
            sys.exit(f"{Path('last_test').read_text()} fails in a trial without a mutant.")
        sample = random.Random(seed).sample(mutants, count)
        killed = sum(try_mutant(each, recorded) for each in sample)
    print(f"Seed {seed}: {killed} of {count} killed, {killed / count:.1%}")
    return 0 if killed >= REQUIRED_SHARE * count else 1


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
