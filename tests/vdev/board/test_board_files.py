import pytest

import vdev

from support import ROOT

PAIR = ROOT / "examples" / "boards" / "pair.toml"


def test_the_example_has_its_chips_values_wire_bus_and_fault():
    board = vdev.Board.from_file(PAIR)
    assert [(chip.name, chip.address) for chip in board] == [("left", 0x32), ("right", 0x33)]
    assert board["left"].inspect().inputs["VDD"] == 3.3
    assert board["right"].inspect().components["VF_R"] == 2.2
    board["left"].set_pin("TRIG", False)
    assert (board["right"].pin("TRIG"), board.info.bus_hz) == (False, 100_000)
    board.advance(10)
    assert [board.scan(), board.scan()] == [[0x32], [0x32, 0x33]]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "version = 1"),
        ("version = 2", "newer vdev"),
        ("version = 1\n[[chip]\n", "line 2"),
        ("version = 1\n[chip]\nmodel = 'lp5521'", "double brackets"),
        ("version = 1\n[[chips]]", "did you mean chip"),
        ("version = 1\n[[chip]]\nmodel = 'lp5521'\n[[chip]]", r"\[\[chip\]\] 2: .*needs a model"),
        ("version = 1\n[[chip]]\nmodel = 'lp5521'\ninputs = {VDD = 36}", "0 to 7.2 V"),
        ("version = 1\n[bus]\nspeed_hz = 0", "speed_hz"),
        ("version = 1\n[[wire]]\npins = ['lp5521.INT', 'x.y']", "unknown chip 'x'"),
        ("version = 1\n[[fault]]\nkind = 'vanish'", "fault 1: vanish needs a chip"),
        ("version = 1\na = " + "[" * 5000, "nested too deeply"),
    ],
    ids=lambda value: value[:40],
)
def test_a_bad_file_is_refused_with_its_name_and_the_place(tmp_path, text, words):
    (tmp_path / "bad.toml").write_text(text)
    with pytest.raises(vdev.InputError, match=f"bad.toml: .*{words}"):
        vdev.Board.from_file(tmp_path / "bad.toml")


@pytest.mark.parametrize(
    ("model", "name", "text", "value"),
    [
        ("memory", "WRITE_CYCLE", "5ms", 0.005),
        ("lp5521", "VDD", "3.3V", 3.3),
        ("lp5521", "VDD", "3300 mV", 3.3),
        ("lp3952", "R_RGB", "3.3kohm", 3300),
        ("lp3952", "R_RGB", "3.3k\N{GREEK CAPITAL LETTER OMEGA}", 3300),
        ("lp3952", "PWM_DUTY", "25%", 0.25),
        ("lp39542", "ASE_UA", "0.05mA", 50),
    ],
)
def test_a_setting_may_have_its_unit(tmp_path, model, name, text, value):
    document = f'version = 1\n[[chip]]\nmodel = "{model}"\ninputs.{name} = "{text}"'
    (path := tmp_path / "units.toml").write_text(document, encoding="utf-8")
    for board in (vdev.Board.from_file(path), vdev.Board([f"{model},{name.lower()}={text}"])):
        state = board[model].inspect()
        assert (state.inputs | state.components)[name] == value


@pytest.mark.parametrize("setting", ["VDD=3.3A", "VDD=50%", "R_RGB=3V", "PWM_DUTY=1V", "VDD=V"])
def test_a_setting_in_another_unit_is_refused(setting):
    with pytest.raises(vdev.InputError, match=f"a value for {setting.partition('=')[0]} such as"):
        vdev.Board([f"lp3952,{setting}"])
