"""Playing one shot on a rig, with breakers that follow the trips, and judging it."""

from collections.abc import Mapping
from typing import NamedTuple

from testbed.equipment.injection import NS_PER_S
from testbed.testset import goose_checks
from testbed.testset.judge import Judge, Window, absence, edge_of
from testbed.testset.monitor import NS_PER_MS
from testbed.testset.player import TENTH_NS
from testbed.testset.prepared import Prepared
from testbed.testset.results import Reading, Verdict
from testbed.testset.rig import Rig
from testbed.testset.shots import Shot
from testbed.testset.signals import Signal
from testbed.testset.tape import AFTER_NS, Capture, Tape


class Trial(NamedTuple):
    """A reading for each expectation. A shot that failed has a capture."""

    readings: list[Reading]
    capture: Capture | None = None

    @property
    def verdict(self) -> Verdict:
        """Within one shot, what spoils one reading leaves the others in doubt."""
        verdicts = {its.verdict for its in self.readings}
        spoilt = (its for its in (Verdict.NOT_VALID, Verdict.FAIL) if its in verdicts)
        return next(spoilt, Verdict.PASS)


def shoot(rig: Rig, test: Prepared, shot: Shot, trips: Mapping[str, Signal]) -> Trial:
    """Again, as often as the plan allows, while it is not valid."""
    trips = {} if test.manner.stuck else trips
    for _ in range(test.manner.retries + 1):
        signals = [signal for _, signal in test.expect]
        if not rig.prepare(signals, list(trips.values())):
            reasons = (absence(rig.monitor, signal.blocks[0]) for signal in signals)
            return Trial([Reading(Verdict.NOT_VALID, reason) for reason in reasons])
        trial = _judged(rig, test, shot, *_play(rig, test, shot, dict(trips)))
        if trial.verdict != Verdict.NOT_VALID:
            break
    return trial


def _play(rig: Rig, test: Prepared, shot: Shot, trips: dict[str, Signal]) -> tuple[Window, Tape]:
    player = rig.player
    player.begin(shot.source(), test.damages)
    limits_s = [(its.expectation.max_ms or 0) / 1e3 for its, _ in test.expect]
    instants_s = 0, shot.watch_from_s, shot.zero_s, max(shot.end_s, shot.zero_s + max(limits_s))
    window = Window(*(player.start_ns + round(its * NS_PER_S) for its in instants_s))
    tape = Tape(window.zero_ns)
    waiting = {n: (its, signal) for n, (its, signal) in enumerate(test.expect) if signal.points}
    may_end_early = shot.value_at is not None and len(waiting) == len(test.expect)
    # No block is longer than a breaker takes, so that no trip comes too late for it.
    loop_ns = min(rig.loop_ns, round(test.manner.breaker_ms * NS_PER_MS))
    while (from_ns := player.now_ns) < window.end_ns:
        in_loop = bool(trips) and from_ns >= window.watch_from_ns
        until_ns = min(from_ns + (loop_ns if in_loop else rig.block_ns), window.end_ns)
        if trips and from_ns < window.watch_from_ns:
            until_ns = min(until_ns, window.watch_from_ns)
        tape.add(from_ns, block := player.advance(until_ns))
        rig.send(block, window.zero_ns, bool(trips) and until_ns >= window.watch_from_ns)
        if rig.now_ns < window.watch_from_ns:
            continue
        _follow(rig, trips, window, test.manner.breaker_ms)
        for n, (its, signal) in list(waiting.items()):
            edge = edge_of(rig.monitor, signal, its, window)
            if edge and edge.time_ns < rig.now_ns:
                del waiting[n]
                tape.mark(edge.time_ns)
                if may_end_early and not waiting:
                    # A ramp stops once it has its answers, as it would to spare a relay's inputs.
                    stop_ns = max(edge.time_ns + AFTER_NS, until_ns, window.zero_ns + TENTH_NS)
                    window = window._replace(end_ns=min(stop_ns, window.end_ns))
    return window, tape


def _follow(rig: Rig, trips: dict[str, Signal], window: Window, breaker_ms: float) -> None:
    """Open each breaker whose trip has come, and strike it from `trips`."""
    for name, signal in list(trips.items()):
        levels = rig.monitor.levels(signal, window.watch_from_ns)
        if trip := next((its for its in levels if its.on and its.is_good), None):
            del trips[name]
            parting_ns = max(trip.time_ns + round(breaker_ms * NS_PER_MS), rig.player.now_ns)
            rig.player.source.open(name, (parting_ns - window.start_ns) / NS_PER_S)


def _judged(rig: Rig, test: Prepared, shot: Shot, window: Window, tape: Tape) -> Trial:
    monitor = rig.monitor
    rig.finish(window.end_ns, ())
    silent = [
        signal
        for its, signal in test.expect
        if signal.whole or edge_of(monitor, signal, its, window) is None
    ]
    conduct = rig.finish(window.end_ns, silent)
    judge = Judge(monitor, window, conduct, test.manner.late_ms, shot.value_at)
    readings = [
        goose_checks.check(its.expectation.goose, signal.blocks, judge)
        if its.expectation.goose
        else judge.reading(its, signal)
        for its, signal in test.expect
    ]
    trial = Trial(readings)
    if trial.verdict != Verdict.FAIL:
        return trial
    failed = next(its for its in readings if its.verdict == Verdict.FAIL)
    blocks = dict.fromkeys(block for _, signal in test.expect for block in signal.blocks)
    heard = [frame for block in blocks for frame in monitor.history[block]]
    return trial._replace(capture=tape.around(failed.at_ns or window.zero_ns, heard, rig.utc_ns))
