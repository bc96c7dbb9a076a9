"""Running a plan: its tests in order, each over its angles of inception."""

import time
from collections.abc import Callable, Iterator
from contextlib import closing, nullcontext

from ied.engineering.overrides import Overrides
from scl.model import Substation
from testbed.documents import DocumentError
from testbed.testset.judge import is_within
from testbed.testset.plan import PlanFile
from testbed.testset.prepared import Prepared, prepare
from testbed.testset.results import Outcome, Reading, Verdict, worst
from testbed.testset.rig import OfflineRig, Rig
from testbed.testset.shooting import Trial, shoot
from testbed.testset.stand import Stand, set_up
from testbed.testset.wire import WireRig

_MOST_HALVINGS = 30


def run_plan(
    substation: Substation,
    file: PlanFile,
    overrides: Overrides,
    interface: str | None = None,
    only: str | None = None,
    progress: Callable[[int, int, Outcome], None] | None = None,
) -> list[Outcome]:
    """`progress` hears each test's number, how many there are, and its outcome."""
    with file.locating():
        stand = set_up(substation, file.plan, overrides, interface is None)
        tests = prepare(file.plan, stand, file.folder)
    if only is not None:
        tests = _chosen(tests, only, file.name)
    outcomes: list[Outcome] = []
    simulated = file.plan.simulated
    with (
        closing(_wire(stand, interface, tests, simulated))
        if interface is not None
        else nullcontext(OfflineRig(stand, simulated))
    ) as rig:
        for test in tests:
            outcomes.append(_outcome(rig, stand, test, outcomes))
            if progress:
                progress(len(outcomes), len(tests), outcomes[-1])
    return outcomes


def _chosen(tests: list[Prepared], part: str, file: str) -> list[Prepared]:
    """With the tests that they need."""
    needed, chosen = set(), []
    for its in reversed(tests):
        if part.upper() in its.test.name.upper() or its.test.name.upper() in needed:
            needed.add((its.test.needs or "").strip().upper())
            chosen.append(its)
    if not chosen:
        raise DocumentError(f"{file}: no test's name contains {part!r}; correct --only")
    return chosen[::-1]


def _wire(stand: Stand, interface: str, tests: list[Prepared], simulated: bool) -> WireRig:
    signals = [signal for test in tests for _, signal in test.expect]
    blocks = (block for signal in (*signals, *stand.trips.values()) for block in signal.blocks)
    return WireRig(stand, interface, blocks, simulated, any(its.whole for its in signals))


def _outcome(rig: Rig, stand: Stand, test: Prepared, earlier: list[Outcome]) -> Outcome:
    outcome = Outcome(test.test, [its for its, _ in test.expect])
    needs = (test.test.needs or "").strip().upper()
    if unmet := [o for o in earlier if o.name.upper() == needs and o.verdict != Verdict.PASS]:
        outcome.verdict = Verdict.NOT_VALID
        outcome.reason = f"it shows nothing unless {unmet[0].name!r} passes"
        for its in outcome.expect:
            its.readings.append(Reading(Verdict.NOT_VALID, outcome.reason))
        return outcome
    began_s = time.monotonic()
    for angle_deg in test.angles_deg:
        if test.probe:
            trials = list(_search(rig, stand, test, angle_deg))
        else:
            trials = [shoot(rig, test, test.shot(angle_deg), stand.trips)]
        trial, outcome.shots = trials[-1], outcome.shots + len(trials)
        for its, reading in zip(outcome.expect, trial.readings, strict=True):
            its.readings.append(reading)
        if worst((outcome.verdict, trial.verdict)) != outcome.verdict:
            outcome.verdict, outcome.capture = trial.verdict, trial.capture
            reasons = [
                f"{its.ied} {its.signal}: {reading.reason}"
                for its, reading in zip(outcome.expect, trial.readings, strict=True)
                if reading.verdict == trial.verdict
            ]
            where = f" (inception at {angle_deg:g}°)" if angle_deg is not None else ""
            outcome.reason = "; ".join(reasons) + where
    outcome.seconds = time.monotonic() - began_s
    return outcome


def _search(rig: Rig, stand: Stand, test: Prepared, angle_deg: float | None) -> Iterator[Trial]:
    """Each shot of a bisection. The last has the reading for the whole search."""
    assert test.probe
    assert test.test.search
    (inside, outside), its = test.span_ohm, test.expect[0][0]
    resolution, capture = test.test.search.within_percent / 100, None
    for n in range(_MOST_HALVINGS):
        ohm = test.span_ohm[n] if n < len(test.span_ohm) else (inside + outside) / 2
        trial = shoot(rig, test, test.probe(angle_deg, ohm), stand.trips)
        reading, operated = trial.readings[0], trial.verdict == Verdict.PASS
        if trial.verdict == Verdict.NOT_VALID or (n, operated) in ((0, False), (1, True)):
            if trial.verdict != Verdict.NOT_VALID:
                reason = reading.reason or "still operates, so the boundary lies beyond"
                reading = Reading(Verdict.FAIL, f"at {ohm:g} Ω it {reason}")
            yield trial._replace(readings=[reading])
            return
        inside, outside = (ohm, outside) if operated else (inside, ohm)
        capture = trial.capture or capture
        if n and abs(outside - inside) <= resolution * max(inside, outside):
            break
        yield trial
    boundary = float(f"{(inside + outside) / 2:.5g}")
    if is_within(boundary, its.low, its.high):
        yield Trial([Reading(Verdict.PASS, value=boundary)])
    else:
        reason = f"its boundary is at {boundary:g} Ω; wanted {its.wanted}"
        yield Trial([Reading(Verdict.FAIL, reason, value=boundary)], capture)
