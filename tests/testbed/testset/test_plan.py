import re
import tomllib

import pytest
from hypothesis import given
from hypothesis import strategies as st

import vied
from testbed.testset.plans.draft import Draft
from testbed.testset.toml_lines import line_of
from tests.helpers import vied as command

PLAN = """format = 1

[[test]]
name = "fault"                    # [[test]] in a comment
fault = "BC place=0.4 ohm=1"
expect = [{ ied = "IED_M", signal = "trip", min_ms = 0, max_ms = 60 }]

[[test]]
name = "pickup"
states = [
  { seconds = 0.2, M_V = "132790@0" },
  { seconds = 0.1, M_I = "400@0" },
]
ramp = { input = "M_IA", from = 1300, to = 1700, step = 10, dwell_ms = 50 }
expect = [{ ied = "IED_M", signal = "51N.start" },
          { ied = "IED_M", signal = "51P.start", min = 1475, max = 1540 }]
"""


@pytest.mark.parametrize(
    ("old", "new", "number", "words"),
    [
        ("format = 1", "format = 2", 1, "upgrade vied"),
        ("fault =", "falt =", 5, "no key 'falt'; use fault"),
        ('fault = "BC place=0.4 ohm=1"', "", 3, "no stimulus"),
        ("place=0.4", "place=4", 5, "place"),
        ("BC place", "BC on=NOWHERE place", 5, "NEXT"),
        ('fault = "BC place=0.4 ohm=1"', 'record = "absent.cfg"', 5, "absent.cfg"),
        ("min_ms = 0,", "min_ms = 70,", 6, "exchange"),
        ("min_ms = 0,", "min = 1,", 6, "write min_ms"),
        ("min_ms = 0,", "never = true,", 6, "no limits"),
        ('"trip"', '"trip", circuit = 2', 6, "circuit 2"),
        ('name = "pickup"', "", 8, "name: it is missing"),
        ('name = "pickup"', 'name = "x"\nneeds = "y"', 10, "no earlier test 'y'"),
        ('name = "pickup"', 'name = "x"\nseconds = 1', 10, "goes with fault"),
        ("seconds = 0.2, ", "", 11, "add seconds"),
        ("seconds = 0.2", "seconds = nan", 11, "not a number"),
        ("M_I =", "M_X =", 12, "no input 'M_X'"),
        ("400@0", "400 kV@0", 12, "measures voltage"),
        ("400@0", "4e9@0", 12, "carries at most"),
        ("step = 10", "step = 0", 14, "steps"),
        ("from = 1300, ", "", 14, "from: it is missing"),
        ("dwell_ms = 50", "dwell_ms = 50000", 14, "more than 600 s"),
        ('"IED_M", signal = "51N', '"IED_X", signal = "51N', 15, "no IED 'IED_X'"),
        ("51P.start", "51P.strat", 16, "use 51p.start"),
        ("min = 1475", "min = 1600", 16, "exchange"),
    ],
)
def test_a_mistake_has_its_line(line, tmp_path, old, new, number, words):
    (path := tmp_path / "plan.toml").write_text(PLAN.replace(old, new, 1))
    with pytest.raises(vied.Error, match=rf"plan.toml:{number}: .*{re.escape(words)}"):
        vied.test(line, path)


def test_the_command_gives_one_message_and_exit_2(scd, tmp_path):
    (path := tmp_path / "plan.toml").write_text(PLAN.replace("]\nramp", "\nramp"))
    result = command("test", scd, path)
    assert (result.exit_code, result.stdout) == (2, "")
    assert re.fullmatch(r"error: .*plan.toml.*line 14.*\n", result.stderr)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_plan_as_people_save_it_reads_like_a_clean_one(line, tmp_path, encoding):
    typed = PLAN.replace('"132790@0"', '"132,79 kV < 0°"').replace("1300", '"1.3 kA"')
    typed = typed.replace("M_I", "m_i").replace("IED_M", "ied_m").replace("expect", "Expect")
    (path := tmp_path / "plan.toml").write_text(typed, encoding, newline="\r\n")
    found = vied.test(line, path, only="pickup").as_dict()["tests"]
    assert found == vied.test(line, PLAN, only="pickup").as_dict()["tests"]
    assert found[0]["expect"][1]["value"] == 1510


def test_tables_under_headers_have_lines_too():
    text = "[[test]]\n[[test.expect]]\n[[test]]\n[test.ramp]\na.b = 1\n[[test.expect]]\nied = 1"
    assert line_of(text, ("test", 1, "ramp", "a", "b")) == 5
    assert line_of(text, ("test", 1, "expect", 0, "ied")) == 7
    assert line_of(text, ("test", 0, "expect", 0, "ied")) == 2


@given(
    st.lists(
        st.text(st.characters(codec="utf-8", exclude_characters="\x7f")), min_size=1, max_size=3
    )
)
def test_any_text_is_written_as_text_and_hides_no_line(names):
    text = Draft({}, tests=[{"name": name, "repeat": 1} for name in names]).text()
    assert [test["name"] for test in tomllib.loads(text)["test"]] == names
    assert line_of(text, ("test", len(names) - 1, "repeat")) == text.count("\n")
