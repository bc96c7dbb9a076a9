"""Quantities as people type them, in options, settings and TOML."""

import cmath

import pytest
from hypothesis import given
from hypothesis import strategies as st

from ied.engineering.overrides import Overrides
from logic.settings import SettingError, written
from notation.quantities import QuantityError, impedance, number, phasor, ratio
from testbed import documents
from testbed.documents import DocumentError
from testbed.grid.scenario import Fault, load_study


@pytest.mark.parametrize(
    ("text", "unit", "value"),
    [
        ("13,8", "kV", 13.8), ("0,125", "", 0.125), ("1234,567", "", 1234.567), ("1.200", "", 1.2),
        ("1,200.5", "A", 1200.5), ("1.200,5", "A", 1200.5), ("1,000,000", "", 1e6),
        ("1.000.000", "", 1e6), ("1 200", "A", 1200), ("1\u202f200 A", "A", 1200),
        ("1'200", "A", 1200), ("−.5", "", -0.5), ("1e3", "", 1000), ("230kV", "kV", 230),
        ("230 KV", "kV", 230), ("13800 V", "kV", 13.8), ("1,2 kA", "A", 1200),
        ("0.3s", "ms", 300), ("80%", "%", 80), ("0.8 pu", "%", 80), ("35 %", "", 0.35),
        ("10 mi", "km", 16.09344), ("5 \u2126", "Ω", 5), ("5 mohm", "Ω", 0.005),
        ("5 Mohm", "Ω", 5e6), (7, "A", 7),
    ],
)  # fmt: skip
def test_a_number(text, unit, value):
    assert number(text, unit) == value


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("1,000", "write 1000 or 1"), ("-12,500 ms", "write 12500 or 12.5"),
        ("3 cycles", "give it in ms"), ("3 kV", "kV measures voltage"), ("3 x", "no known unit"),
        ("nan", "not a number"), ("1e999", "not a number"), ("1,2,3", "not a number"),
        ("1 2", "not a number"), ("", "not a number"), (True, "not a number"),
    ],
)  # fmt: skip
def test_what_is_refused(text, words):
    with pytest.raises(QuantityError, match=words):
        number(text, "ms")


def test_a_point_before_three_digits_is_ambiguous_in_a_whole_number():
    with pytest.raises(QuantityError, match="write 1000 or 1"):
        number("1.000", "ms", whole=True)
    assert number("1.500 s", "ms", whole=True) == 1500
    assert number("50.000", "Hz", whole=True, most=60) == 50


@pytest.mark.parametrize(
    "text",
    ["3+4j", "3 + j4", "(3+4i)", "j4+3", "3+j4 ohm", "3 Ω + j4 Ω", "3,0+j*4", "5@53.1301",
     "5∠53.1301°", "5 < 53,1301 deg", "5 ohm @ 53.1301", "5∠53.1301° Ω", "0.3+j0.4 ohm/km",
     "0.5 ohm/km @ 53.1301", "(3+4j) ohm", "3e-3+4e-3j kohm", 3 + 4j],
)  # fmt: skip
def test_an_impedance(text):
    assert impedance(text, length_km=10) == pytest.approx(3 + 4j, abs=1e-4)


def test_phasors_and_ratios():
    assert phasor("4.5kA@-90", "A") == pytest.approx(-4500j)
    assert [ratio(text) for text in ("1200/5", "1200 A : 5 A", "230kV/115V", "-1")] == [
        240, 240, 2000, -1,
    ]  # fmt: skip
    for read, text in ((ratio, "1/0"), (ratio, "230kV/115"), (impedance, "3+4"), (phasor, "1@")):
        with pytest.raises(QuantityError):
            read(text)


@given(st.text("0123456789.,' eEjkAΩ%@∠°/:+-()", max_size=14))
def test_any_text_gives_a_finite_value_or_our_error(text):
    for read in (number, ratio, impedance):
        try:
            value = read(text)
        except QuantityError:
            continue
        assert cmath.isfinite(value)


@given(st.floats(-1e9, 1e9))
def test_what_we_write_reads_as_python_reads_it(value):
    assert number(written(value)) == float(written(value))


def test_settings():
    def value(assignment):
        return next(iter(Overrides.parse([assignment]).values.values()))

    assert value("21-z2.delay_ms=0.3 s") == 300
    assert value("21-Z1.Reach_Percent = 80%") == 80
    for assignment, words in (
        ("21-z2.delay_ms=1,000", "delay_ms: '1,000' is ambiguous"),
        ("trip.pulse_ms=1.000", "ambiguous"),
        ("87L.mode=off", "87L-incremental.mode or 87L-"),
    ):
        with pytest.raises(SettingError, match=words):
            value(assignment)


def test_toml_as_people_type_it(tmp_path):
    path = tmp_path / "a.toml"
    path.write_text(
        "closed_loop = False\nduration_s = 400 ms\nopen = “N_CB”\n"
        "switch = [{ name = 'N_CB', at_s = .2, closed = True }]\n"
        "[fault]\ntype = 'BC'\nplace = .3  # near\nohm = 2,5\n",
        "utf-8",
    )
    scenario = load_study(path).scenario
    assert (scenario.closed_loop, scenario.duration_s, scenario.open) == (False, 0.4, ["N_CB"])
    assert (scenario.switch[0].at_s, scenario.switch[0].closed) == (0.2, True)
    assert scenario.fault == [Fault(type="BC", place=0.3, ohm=2.5)]
    path.write_text("[[fault]]\nohm = 1,000\n")
    with pytest.raises(DocumentError, match=r"fault no\. 1 ohm: '1,000' is ambiguous"):
        load_study(path)
    path.write_text('network = "C:\\new\\two.toml"\ntitle = "a\\tb"\nb = "c\\\\d.toml"')
    assert documents.read(path) == {
        "network": r"C:\new\two.toml",
        "title": "a\tb",
        "b": r"c\d.toml",
    }


@pytest.mark.parametrize(
    "text",
    ["AG place=0.3 ohm=10", "AG, place = 0,3, ohm = 10 Ω", "place=30% ohm=10 AG",
     "type=ag;place=.3;ohm=10"],
)  # fmt: skip
def test_a_fault_on_one_line(text):
    fault = documents.checked(Fault, documents.fault_keys(text), "--fault")
    assert fault == Fault(type="AG", place=0.3, ohm=10)
