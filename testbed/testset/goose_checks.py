"""How a device publishes GOOSE, by IEC 61850-8-1 and its own SCL. No certificate rests on these."""

from collections.abc import Callable, Iterator
from itertools import pairwise

from goose.codec import MAX_COUNTER
from testbed.testset.judge import Judge, absence
from testbed.testset.monitor import NS_PER_MS, Heard
from testbed.testset.plan import Behaviour
from testbed.testset.results import Reading, Verdict
from testbed.testset.signals import Block

# A heartbeat may be this much slower than MaxTime.
_MAX_TIME_TOLERANCE, _MAX_TIME_MARGIN_MS = 1.1, 20
# Two changes within one tick of a coarse clock rightly have one time.
_CLOCK_TICK_NS = 10 * NS_PER_MS


def _following(counter: int) -> int:
    return 1 if counter == MAX_COUNTER else counter + 1


def _configuration(block: Block, frames: list[Heard]) -> Iterator[str]:
    wanted = block.control.address
    for heard in frames:
        address = heard.message.control.address
        if heard.problem:
            yield heard.problem
        # A switch or a network card may take the tag off.
        elif None not in (address.vlan, wanted.vlan) and address != wanted:
            yield (
                f"it has VLAN {address.vlan} and priority {address.priority}, where the SCL has "
                f"{wanted.vlan} and {wanted.priority}"
            )


def _repetition(block: Block, frames: list[Heard]) -> Iterator[str]:
    for before, after in _repeats(frames):
        was, now = before.message, after.message
        interval_ms = (after.time_ns - before.time_ns) / NS_PER_MS
        if now.sq_num != _following(was.sq_num):
            yield f"sqNum went from {was.sq_num} to {now.sq_num}"
        if now.all_data != was.all_data or now.t != was.t:
            yield f"its {'time' if now.t != was.t else 'data'} changed under one stNum"
        if interval_ms > _MAX_TIME_TOLERANCE * block.max_time_ms + _MAX_TIME_MARGIN_MS:
            yield f"it was repeated after {interval_ms:.0f} ms; MaxTime is {block.max_time_ms} ms"


def _time_allowed(block: Block, frames: list[Heard]) -> Iterator[str]:
    for before, after in pairwise(frames):
        interval_ms = (after.time_ns - before.time_ns) / NS_PER_MS
        if interval_ms > (allowed_ms := before.message.time_allowed_ms):
            yield f"a frame allowed {allowed_ms} ms to live, and the next took {interval_ms:.1f} ms"


def _state_change(block: Block, frames: list[Heard]) -> Iterator[str]:
    for before, after in _changes(frames):
        was, now = before.message, after.message
        if now.st_num != _following(was.st_num):
            yield f"stNum went from {was.st_num} to {now.st_num} at a change"
        if now.sq_num:
            yield f"sqNum was {now.sq_num}, not 0, at a change"
        if now.t == was.t and after.time_ns - before.time_ns > _CLOCK_TICK_NS:
            yield "its time stayed the same at a change"


def _repeats(frames: list[Heard]) -> list[tuple[Heard, Heard]]:
    return [(a, b) for a, b in pairwise(frames) if a.message.st_num == b.message.st_num]


def _changes(frames: list[Heard]) -> list[tuple[Heard, Heard]]:
    return [
        (a, b)
        for a, b in pairwise(frames)
        if a.message.st_num != b.message.st_num or a.message.all_data != b.message.all_data
    ]


_CHECKS: dict[Behaviour, Callable[[Block, list[Heard]], Iterator[str]]] = {
    "configuration": _configuration,
    "repetition": _repetition,
    "time-allowed": _time_allowed,
    "state-change": _state_change,
}


def check(behaviour: Behaviour, blocks: list[Block], judge: Judge) -> Reading:
    """Of several blocks, a change of state in any one will do."""
    monitor = judge.monitor
    if judge.conduct.problem:
        return Reading(Verdict.NOT_VALID, judge.conduct.problem)
    histories = {block: monitor.history[block] for block in blocks}
    for block, frames in histories.items():
        if finding := next(_CHECKS[behaviour](block, frames), None):
            return Reading(Verdict.FAIL, f"{block.name}: {finding}")
    for block, frames in histories.items():
        if not frames or frames[-1].expires_ns < judge.window.start_ns:
            return Reading(Verdict.NOT_VALID, absence(monitor, block))
        if frames[-1].expires_ns < judge.window.end_ns or (
            frames[-1].time_ns < judge.window.end_ns and not judge.conduct.hears_everything
        ):
            verdict = Verdict.FAIL if behaviour == "time-allowed" else Verdict.NOT_VALID
            return Reading(verdict, f"{block.name} fell silent")
        if behaviour in ("repetition", "time-allowed") and not _repeats(frames):
            return Reading(Verdict.NOT_VALID, f"{block.name} was not repeated; test for longer")
    if behaviour == "state-change" and not any(map(_changes, histories.values())):
        return Reading(Verdict.NOT_VALID, "nothing changed; give a stimulus that it answers")
    return Reading(Verdict.PASS)
