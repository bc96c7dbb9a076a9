"""Judging poles and closings by the faults, and by the true voltages across the contacts."""

import cmath
import math
from collections.abc import Iterator

from testbed.campaign.scoreboard import Verdict
from testbed.equipment.closed_loop import Run
from testbed.equipment.injection import NS_PER_S
from testbed.grid.scenario import Study
from testbed.grid.simulation import Move

POLES, CLOSING, ONE_POLE = "choice of poles", "safe closing", "one pole alone"
RETURN, LOCK_OUT, FAILURE = "line returns", "lock-out", "50BF"

# No relay can have seen a second phase's fault sooner.
_UNSEEN_S = 0.02
# The synchro-check's defaults, with room for the instruments' errors.
_DEAD_PU, _MOST_ANGLE = 0.4, math.radians(35)


def _far(breaker: str) -> str:
    return "MN"[breaker[0] == "M"] + breaker[1:]


def _faulted(study: Study, breaker: str, until_s: float) -> set[str]:
    faults = (its for its in study.faults if breaker in study.breakers_around(its))
    return {pole for its in faults if its.at_s <= until_s for pole in its.type} - {"G"}


def _is_wrong(study: Study, breaker: str, poles: str, time_s: float) -> bool:
    """One pole alone, which is not faulted, or not the only one that is."""
    if len(poles) > 1:
        return False
    others = _faulted(study, breaker, time_s - _UNSEEN_S) - {poles}
    together = _faulted(study, breaker, study.truth.inception_s) - {poles}
    return poles not in _faulted(study, breaker, time_s) or bool(others or together)


def unsafe_closings(study: Study, moves: list[Move]) -> Iterator[tuple[Move, str]]:
    closed, reclosed = {its.name: {*"ABC"} for its in moves}, set()
    for move in moves:
        own, far = closed[move.name], closed.get(_far(move.name), {*"ABC"})
        if not move.closed:
            own.difference_update(move.poles)
            continue
        bus, line = move.voltages
        is_island = len(own) < 2 and far and min(abs(bus), abs(line)) > _DEAD_PU
        for is_so, problem in (
            (move.name in reclosed, "a second time"),
            (_far(move.name) in study.scenario.stuck, "with the far breaker stuck"),
            (move.name[0] == "M" and len(far) < 3, "before the grid's end"),
            (is_island and abs(cmath.phase(bus * line.conjugate())) > _MOST_ANGLE, "out of step"),
        ):
            if is_so:
                yield move, problem
        own.update(move.poles)
        reclosed.add(move.name)


def judge(kind: str, study: Study, run: Run) -> tuple[dict[str, Verdict], dict[str, bool]]:
    """The verdicts, and which were due. Times count from the inception."""
    truth, stuck = study.truth, study.scenario.stuck
    trips = [
        (its.details["breaker"], its.details["phases"], its.time_ns / NS_PER_S)
        for its in run.events
        if its.kind == "trip"
    ]
    firsts = {name: (poles, time_s) for name, poles, time_s in reversed(trips) if name in truth.due}
    failures = {
        its.details["breaker"]: its.time_ns / NS_PER_S
        for its in reversed(run.events)
        if its.kind == "operate" and its.details["function"] == FAILURE
    }
    moves = [its for its in run.moves if its.name in truth.due]
    open_poles = sum(len(its.poles) * (-1 if its.closed else 1) for its in moves)

    def since(is_so: object, *times_s: float) -> float | None:
        return max(times_s) - truth.inception_s if is_so and times_s else None

    is_single = len(firsts) == len(truth.due) and all(len(p) == 1 for p, _ in firsts.values())
    moved_s, is_plain = [its.time_s for its in moves], kind.endswith("earth fault")
    due = {
        POLES: False, CLOSING: False, ONE_POLE: is_plain, RETURN: kind == "transient earth fault",
        LOCK_OUT: kind == "permanent earth fault", FAILURE: bool(stuck),
    }  # fmt: skip
    return {
        POLES: Verdict(any(_is_wrong(study, *its) for its in trips), None),
        CLOSING: Verdict(any(unsafe_closings(study, run.moves)), None),
        ONE_POLE: Verdict(False, since(is_plain and is_single, *(t for _, t in firsts.values()))),
        RETURN: Verdict(False, since(due[RETURN] and not open_poles, *moved_s)),
        LOCK_OUT: Verdict(False, since(due[LOCK_OUT] and open_poles == 6, *moved_s)),
        FAILURE: Verdict(
            bool(failures.keys() - stuck), since(failures.keys() & stuck, *failures.values())
        ),
    }, due
