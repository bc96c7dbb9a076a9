"""The acceptance plan's rows for the back-up elements and the functions that move a breaker."""

import re

import pytest

import vied

OURS = re.compile(r'name = "IED_\w (25|27|59|67N|81|50BF|79|85-dtt|control|pole-|single-)')
SHORT = {"79.reclaim_ms": 500, "27-1.delay_ms": 300, "27-2.delay_ms": 200, "59-1.delay_ms": 300}


@pytest.fixture(scope="module")
def station():
    return vied.Station.new("line", single_pole=True, reclose=True)


def rows(station, wanted):
    head, *tests = vied.plan(station, set=SHORT).split("\n\n")
    return "\n\n".join([head, *(its for its in tests if wanted(its))])


def test_our_relays_pass(station):
    def wanted(row):
        return OURS.search(row) and ("IED_M" in row or re.search(" (79|85-dtt):", row))

    found = vied.test(station, rows(station, wanted), set=SHORT).tests
    assert len(found) > 50
    assert [its for its in found if its.verdict != "pass"] == []


@pytest.mark.parametrize(
    ("row", "wrong"),
    [
        ("IED_N 79: three-pole", {"79.three_pole_ms": 400}),
        ("IED_M 25: 105% of its angle", {"25.angle_deg": 28}),
        ("IED_N 50BF: a stuck", {"50BF.backup_ms": 120}),
        ("IED_N single-pole: BG", {"single-pole.enabled": False}),
        ("IED_N 81R: falling at 110%", {"81R.rate": 7}),
    ],
)
def test_a_wrong_setting_fails(station, row, wrong):
    plan = rows(station, lambda its: row in its)
    assert [its.verdict for its in vied.test(station, plan, set=SHORT | wrong).tests] == ["fail"]
