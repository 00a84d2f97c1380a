"""Which chips `load_chips` finds in a file, and which mistakes `register_chip` lets pass."""

import importlib
import itertools
import sys

import pytest

import vdev
from vdev.chips import Chip, Pin, Quantity, load_chips, register_chip

from support import call_vdev

_numbers = itertools.count()


@pytest.fixture
def model():
    """A name that no other test has registered."""
    return f"loaded{next(_numbers)}"


@pytest.fixture
def write(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))

    def write(name, text):
        (tmp_path / name).write_text(text)
        return tmp_path / name

    return write


def source(model, byte=1):
    head = f"from vdev.chips import Chip\nclass Own(Chip):\n model = '{model}'\n"
    return f"{head} addresses = (0x20,)\n def read(self): return {byte}\n"


def test_loading_a_file_again_does_not_run_it_again(write, model):
    assert load_chips(write("own.py", source(model))) == [model]
    assert load_chips(write("own.py", "1 / 0")) == [model]


def test_a_model_that_two_files_have_stays_the_first_ones(write, model):
    load_chips(write("first.py", source(model, 1)))
    with pytest.raises(vdev.InputError, match=rf"first\.py and .*second\.py both have .* {model}"):
        load_chips(write("second.py", source(model, 2)))
    assert vdev.Board([model]).read(0x20, 1) == b"\1"


def test_a_chip_in_a_module_beside_the_file_is_registered_by_the_first_to_import_it(write, model):
    write(f"{model}.py", source(model))
    assert load_chips(write("first.py", f"from {model} import Own")) == [model]
    assert load_chips(write("second.py", f"from {model} import Own")) == []


@pytest.mark.parametrize(
    ("text", "problem"),
    [
        ("from vdev.chips import Chip\nclass Base(Chip): pass", r"own\.py has no chip"),
        ("\nraise SystemExit(3)", r"own\.py:2: cannot load the chips"),
        ("\n\nif", r"own\.py:3: not valid Python"),
        ("import broken_neighbour", r"broken_neighbour\.py:1: not valid Python"),
        (source("LP5521"), "belongs to a built-in chip"),
    ],
)
def test_a_file_that_gives_no_usable_chip_is_refused(write, text, problem):
    write("broken_neighbour.py", "if")
    with pytest.raises(vdev.InputError, match=problem):
        load_chips(write("own.py", text))


def declare(model, /, **attributes):
    return type("Own", (Chip,), {"model": model, "addresses": (0x20,), **attributes})


async def read_later(self):
    return 0


@pytest.mark.parametrize(
    ("attributes", "problem"),
    [
        ({"addresses": ()}, "must declare `model` and `addresses`"),
        ({"model": 7}, "is a name in quotes, not 7"),
        ({"pins": Pin("A", "input")}, "needs a comma"),
        ({"addresses": 0x20}, "with its comma"),
        ({"addresses": ("0x20",)}, "with its comma"),
        ({"register_format": 2}, "is a RegisterFormat, not 2"),
        ({"__init__": lambda self: None}, "write `setup`"),
        ({"oscillator_tolerance": 7, "timed": True}, "a share such as 0.07"),
        ({"oscillator_tolerance": -0.1, "timed": True}, "a share such as 0.07"),
        ({"oscillator_tolerance": 0.99, "timed": True}, "a share such as 0.07"),
        ({"oscillator_tolerance": 1.5, "timed": True}, "a share such as 0.07"),
    ],
)
def test_a_chip_that_could_not_run_is_refused(model, attributes, problem):
    with pytest.raises(ValueError, match=problem):
        register_chip(declare(model, **attributes))


@pytest.mark.parametrize(
    ("attributes", "problem"),
    [
        ({"addresses": (0x80,)}, "0x80 is not an address of 7 bits; .* it is 0x40$"),
        ({"addresses": (0xFF,)}, "it is 0x7f$"),
        ({"addresses": (0x100,)}, "of 7 bits$"),
        ({"addresses": (-1,)}, "of 7 bits$"),
        ({"leds": ("R",)}, "a tuple of Outputs"),
        ({"rules": ["rule"]}, "`rules` is a dict"),
        ({"clock_input": "CLK"}, "declares no input 'CLK'"),
        ({"oscillator_tolerance": 0.07}, "needs `timed = True`"),
        ({"read": read_later}, "cannot be async"),
        ({"read": staticmethod(int), "stop": read_later}, "stop cannot be async"),
        ({"inputs": (Quantity("T", "C", -1, 0, 9),)}, "its default, -1, is not from 0 to 9"),
        ({"inputs": (Quantity("T", "C", 10, 0, 9),)}, "its default, 10, is not from 0 to 9"),
        ({"inputs": (Quantity("T", 0, 0, 0, 9),)}, "begin name, unit, default, minimum, maximum$"),
        ({"pins": (Pin("A", "input"),) * 3}, "two of its pins are named A"),
    ],
)
def test_a_chip_that_can_run_is_registered_with_a_warning(model, attributes, problem):
    with pytest.warns(UserWarning, match=problem):
        register_chip(declare(model, **attributes))


@pytest.mark.parametrize("spelling", ["{}@", "a,{}", "{}=", " {}", "{} "])
def test_a_model_that_the_chip_option_cannot_name_is_warned_about(model, spelling):
    with pytest.warns(UserWarning, match="--chip cannot name"):
        register_chip(declare(spelling.format(model)))


@pytest.mark.filterwarnings("error")
def test_any_address_of_7_bits_may_be_declared(model):
    kind = declare(model, addresses=(0x00, 0x7F))
    assert register_chip(kind) is kind


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("default", [0, 2.5, 9])
def test_an_inputs_default_may_be_anywhere_in_its_range(model, default):
    kind = declare(model, inputs=(Quantity("T", "C", default, 0.0, 9.0),))
    assert register_chip(kind) is kind


def test_only_a_chip_class_can_be_registered():
    for other in ("lp5521", int):
        with pytest.raises(vdev.InputError, match="not a subclass"):
            register_chip(other)


def test_the_warning_points_at_the_line_that_registers_the_chip(model):
    with pytest.warns(UserWarning) as warned:
        register_chip(declare(model, addresses=(0x80,)))
    assert warned[0].filename == __file__


def test_an_unknown_model_is_told_how_to_load_a_file():
    with pytest.raises(vdev.InputError, match=r"needs --load FILE\.py\)"):
        vdev.Board(["nonesuch"])


def offer(write, monkeypatch, model, text):
    """Install a package whose entry point names the class `Own` in a module of this text."""
    folder = write(f"{model}.py", text).parent
    (folder / "own-1.dist-info").mkdir()
    write("own-1.dist-info/METADATA", "Name: own\nVersion: 1")
    write("own-1.dist-info/entry_points.txt", f"[vdev.chips]\n{model} = {model}:Own")
    monkeypatch.syspath_prepend(folder)


def test_a_package_offers_its_chip_through_an_entry_point(write, monkeypatch, model):
    offer(write, monkeypatch, model, source(model, 7))
    assert vdev.Board([model]).read(0x20, 1) == b"\7"


def test_a_package_that_cannot_be_imported_is_named(write, monkeypatch, model):
    offer(write, monkeypatch, model, "1 / 0")
    with pytest.raises(vdev.InputError, match=f"cannot load {model} from {model}:Own: division"):
        vdev.Board([model])


@pytest.mark.parametrize("neighbour", ["a", "z"])
def test_a_chip_that_an_earlier_import_has_defined_is_not_registered(write, model, neighbour):
    """Only the file's own class is, whatever the other module is called."""
    folder = write(f"{neighbour}{model}.py", source(f"{model}-other")).parent
    sys.path.append(str(folder))
    importlib.import_module(f"{neighbour}{model}")
    text = f"from {neighbour}{model} import Own as Other\n{source(model)}"
    assert load_chips(write("own.py", text)) == [model]


def test_a_module_beside_the_file_is_an_input_that_no_output_may_replace(write, model):
    helper = write(f"{model}.py", source(model))
    own = write("own.py", f"from {model} import Own")
    done = call_vdev("shell", f"--load={own}", f"--chip={model}", "-c", f"save {helper}")
    assert "write to another file" in done.stderr
    assert helper.read_text() == source(model)
