"""Verdicts on frames made by hand. Time zero is at 1 s, and the shot ends at 2 s."""

import pytest

from goose import data
from goose.codec import Control, Message
from goose.data import Data, Tag
from processbus.ethernet import Address
from testbed.testset import goose_checks
from testbed.testset.judge import Judge, Window
from testbed.testset.monitor import Monitor
from testbed.testset.plan import Expectation
from testbed.testset.results import Measured
from testbed.testset.rig import Conduct
from testbed.testset.signals import Block, Point, Signal

MS = 10**6
MAC = bytes.fromhex("010ccd010001")
CONTROL = Control(Address(MAC, 1, 5), "R/LLN0$GO$go", "R/LLN0$out", "go", 1)
BLOCK = Block("R", CONTROL, (Tag.BOOLEAN, Tag.BIT_STRING), 1000)
NEVER, TIMED = {"never": True}, {"min_ms": 20, "max_ms": 40}


def frame(time_ms, st_num, sq_num, on=False, quality=data.GOOD, **changes):
    values = data.encode(Data(Tag.BOOLEAN, on)) + data.encode(Data(Tag.BIT_STRING, quality))
    message = Message(CONTROL, 1500, data.utc_time(st_num * MS), st_num, sq_num, 2, values)
    return message._replace(**changes), round(time_ms * MS)


def judge(frames, conduct=None):
    monitor = Monitor([BLOCK])
    for heard in frames:
        monitor.hear(*heard)
    return Judge(monitor, Window(0, 1000 * MS, 1000 * MS, 2000 * MS), conduct or Conduct(), 20)


def reading(frames, limits, conduct=None):
    measured = Measured("R", Expectation(ied="R", signal="trip", **limits))
    return judge(frames, conduct).reading(measured, Signal((Point(BLOCK, 0, 1),)))


IDLE = frame(500, 3, 0)
QUIET = [IDLE, frame(1500, 3, 1), frame(2500, 3, 2)]
OTHER_REVISION = Control(CONTROL.address, CONTROL.gocb_ref, CONTROL.dat_set, "go", 2)


def tripping(time_ms, **changes):
    return [IDLE, frame(1000 + time_ms, 4, 0, True, **changes)]


@pytest.mark.parametrize(
    ("frames", "limits", "verdict", "words"),
    [
        (QUIET, NEVER, "pass", ""),
        (QUIET, TIMED, "fail", "did not rise"),
        ([], NEVER, "not-valid", "not heard"),
        (QUIET[:2], NEVER, "not-valid", "fell silent"),
        (QUIET[:2], TIMED, "not-valid", "fell silent"),
        (QUIET[::2], NEVER, "not-valid", "time allowed to live"),
        ([IDLE, frame(1500, 5, 0), frame(2500, 5, 1)], NEVER, "not-valid", "1 states"),
        ([IDLE, frame(1500, 1, 0), frame(2500, 1, 1)], NEVER, "not-valid", "restarted"),
        ([frame(500, 3, 0, quality=data.INVALID), *QUIET[1:]], NEVER, "not-valid", "quality"),
        ([frame(-9, 3, 0, True), frame(1500, 3, 1, True)], NEVER, "not-valid", "already on"),
        (tripping(30, control=OTHER_REVISION), TIMED, "not-valid", "confRev is 2"),
        (tripping(30), TIMED, "pass", ""),
        (tripping(40), TIMED, "pass", ""),
        (tripping(40.1), TIMED, "fail", "rose after 40.1 ms"),
        (tripping(19.9), TIMED, "fail", "wanted 20 to 40 ms"),
        (tripping(30, quality=data.INVALID), TIMED, "fail", "invalid quality"),
        (tripping(999), NEVER, "fail", "never should"),
        ([*QUIET[:2], frame(2001, 4, 0, True)], NEVER, "pass", ""),
    ],
)
def test_what_was_heard(frames, limits, verdict, words):
    found = reading(frames, limits)
    assert (found.verdict, words in found.reason) == (verdict, True), found


@pytest.mark.parametrize(
    ("frames", "limits", "due_ms", "late_ms", "verdict"),
    [
        (tripping(30), TIMED, 1010, 5, "pass"),
        (tripping(43), TIMED, 1010, 5, "not-valid"),
        (tripping(38), TIMED, 1010, 5, "not-valid"),
        (tripping(50), TIMED, 1010, 5, "fail"),
        (tripping(30), TIMED, 1500, 300, "pass"),
        (tripping(30), TIMED, 300, 30, "pass"),
        (tripping(30), TIMED, 300, 300, "not-valid"),
        (QUIET, NEVER, 1500, 5, "pass"),
        (QUIET, NEVER, 1500, 25, "not-valid"),
    ],
)
def test_a_late_test_set_spoils_what_it_could_have_changed(
    frames, limits, due_ms, late_ms, verdict
):
    assert reading(frames, limits, Conduct([(due_ms * MS, late_ms * MS)])).verdict == verdict


def test_time_counts_from_when_the_frame_really_left():
    assert reading(tripping(30), TIMED, Conduct(zero_delay_ns=400_000)).time_ms == 29.6


def test_frames_that_this_host_lost_spoil_the_shot():
    assert reading(QUIET, NEVER, Conduct(problem="dropped")).verdict == "not-valid"


def addressed(*address):
    return Control(Address(MAC, *address), CONTROL.gocb_ref, CONTROL.dat_set, "go", 1)


GOOD = [*QUIET[:2], frame(1600, 4, 0, True), frame(2500, 4, 1, True)]


@pytest.mark.parametrize(
    ("behaviour", "frames", "verdict", "words"),
    [
        *((its, GOOD, "pass", "") for its in goose_checks._CHECKS),
        *((its, [], "not-valid", "not heard") for its in goose_checks._CHECKS),
        ("configuration", [frame(2500, 1, 0, control=OTHER_REVISION)], "fail", "confRev"),
        ("configuration", [frame(2500, 1, 0, control=addressed(2, 5))], "fail", "APPID 0002"),
        ("configuration", [frame(2500, 1, 0, control=addressed(1, 6))], "fail", "VLAN 6"),
        ("configuration", [frame(2500, 1, 0, needs_commissioning=True)], "fail", "ndsCom"),
        ("repetition", [IDLE, frame(1500, 3, 0), QUIET[2]], "fail", "sqNum went from 0 to 0"),
        ("repetition", [IDLE, frame(1500, 3, 1, True)], "fail", "data changed"),
        ("repetition", [IDLE, frame(1900, 3, 1)], "fail", "MaxTime"),
        ("time-allowed", [IDLE, frame(2100, 3, 1)], "fail", "1600.0 ms"),
        ("time-allowed", [IDLE, frame(600, 3, 1, time_allowed_ms=500)], "fail", "fell silent"),
        ("state-change", [IDLE, frame(2500, 4, 1, True)], "fail", "sqNum was 1"),
        ("state-change", [IDLE, frame(2500, 3, 1, True)], "fail", "stNum went from 3 to 3"),
        ("state-change", QUIET, "not-valid", "nothing changed"),
    ],
)
def test_how_goose_is_published(behaviour, frames, verdict, words):
    found = goose_checks.check(behaviour, [BLOCK], judge(frames))
    assert (found.verdict, words in found.reason) == (verdict, True), found
