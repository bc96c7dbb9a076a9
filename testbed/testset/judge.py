"""From what was heard in a shot to a verdict on one signal."""

from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

from testbed.equipment.injection import NS_PER_S
from testbed.testset.monitor import NS_PER_MS, Level, Monitor
from testbed.testset.results import Measured, Reading, Verdict
from testbed.testset.rig import Conduct
from testbed.testset.signals import Block, Signal

# Until this long before it is watched, a device has time to get over a hiccup of the streams.
_RECOVERY_NS, _WORST_HICCUP_NS = 100 * NS_PER_MS, 80 * NS_PER_MS
# Times on the wire are given to this; a smaller delay of the test set casts no doubt.
_RESOLUTION_NS = NS_PER_MS


class Window(NamedTuple):
    """A shot's instants, on the player's clock."""

    start_ns: int
    watch_from_ns: int
    zero_ns: int
    end_ns: int


def edge_of(monitor: Monitor, signal: Signal, its: Measured, window: Window) -> Level | None:
    """The first time that the signal did what is timed, or what it never should."""
    expectation = its.expectation
    wanted = expectation.edge == "rise"
    # What must never fall is still to rise when watching begins.
    from_ns = window.watch_from_ns if expectation.never and wanted else window.zero_ns
    levels = monitor.levels(signal, from_ns - 1, window.end_ns)
    return next((level for level in levels if level.on == wanted), None)


class Judge(NamedTuple):
    monitor: Monitor
    window: Window
    conduct: Conduct
    late_ms: float
    value_at: Callable[[float], float] | None = None

    def reading(self, its: Measured, signal: Signal) -> Reading:
        edge = edge_of(self.monitor, signal, its, self.window)
        until_ns = max(edge.time_ns, self.window.watch_from_ns) if edge else self.window.end_ns
        doubts = (self._doubt_of(block, until_ns, edge is None) for block in signal.blocks)
        doubt = self.doubt_of_ourselves(until_ns) or next(filter(None, doubts), None)
        if doubt := doubt or self._doubt_of_rest(its, signal):
            return Reading(Verdict.NOT_VALID, doubt)
        if edge is None:
            if its.expectation.never:
                return Reading(Verdict.PASS)
            waited_ms = (self.window.end_ns - self.window.zero_ns) / NS_PER_MS
            during = "during the ramp" if self.value_at else f"within {waited_ms:.0f} ms"
            return Reading(Verdict.FAIL, f"did not {its.expectation.edge} {during}")
        after_ns = edge.time_ns - self.window.zero_ns - self.conduct.zero_delay_ns
        reading = self._timed(its, after_ns)._replace(at_ns=edge.time_ns)
        if its.expectation.never:
            return reading
        if not edge.is_good and its.expectation.edge == "rise":
            return reading._replace(verdict=Verdict.FAIL, reason="rose with invalid quality")
        late_ns = self.conduct.worst_ns(self.window.zero_ns, edge.time_ns)
        others = (self._timed(its, max(after_ns + ns, 0)) for ns in (-late_ns, late_ns))
        if late_ns > _RESOLUTION_NS and any(o.verdict != reading.verdict for o in others):
            reason = f"the test set was {late_ns / NS_PER_MS:.1f} ms late, which could decide it"
            return Reading(Verdict.NOT_VALID, reason)
        return reading

    def _timed(self, its: Measured, after_ns: int) -> Reading:
        expectation = its.expectation
        if not expectation.never:
            after_ns = max(after_ns, 0)
        time_ms = round(after_ns / NS_PER_MS, 3)
        value = self.value_at(after_ns / NS_PER_S) if self.value_at and after_ns >= 0 else None
        did = "rose" if expectation.edge == "rise" else "fell"
        when = f"after {time_ms:.1f} ms" if value is None else f"at {value:g} {its.unit}"
        if expectation.never:
            when = when if after_ns >= 0 else "before time zero"
            return Reading(Verdict.FAIL, f"{did} {when}; it never should", time_ms, value)
        if not is_within(time_ms, expectation.min_ms, expectation.max_ms):
            when = f"after {time_ms:.1f} ms"
        elif value is None or is_within(value, its.low, its.high):
            return Reading(Verdict.PASS, "", time_ms, value)
        return Reading(Verdict.FAIL, f"{did} {when}; wanted {its.wanted}", time_ms, value)

    def doubt_of_ourselves(self, until_ns: int) -> str | None:
        conduct, from_ns = self.conduct, self.window.watch_from_ns - _RECOVERY_NS
        before_ns = conduct.worst_ns(self.window.start_ns, from_ns)
        during_ns = conduct.worst_ns(from_ns, until_ns)
        if before_ns > max(_WORST_HICCUP_NS, self.late_ms * NS_PER_MS) or (
            during_ns > self.late_ms * NS_PER_MS
        ):
            worst_ms = max(before_ns, during_ns) / NS_PER_MS
            return f"the test set fell {worst_ms:.0f} ms behind; free a processor core for it"
        return conduct.problem

    def _doubt_of(self, block: Block, until_ns: int, was_silent: bool) -> str | None:
        """Whether the block was heard without a break, up to the first frame from that time on."""
        from_ns, history = self.window.watch_from_ns, self.monitor.history[block]
        if not self.monitor.is_alive(block, from_ns):
            return absence(self.monitor, block)
        first = max(n for n, heard in enumerate(history) if heard.time_ns <= from_ns)
        last = next((n for n, its in enumerate(history) if its.time_ns >= until_ns), len(history))
        frames = history[first : max(last, first) + 1]
        if problem := next(filter(None, (heard.problem for heard in frames)), None):
            return f"{block.name} differs from the SCL: {problem}"
        for before, after in pairwise(frames):
            if after.time_ns > before.expires_ns:
                return f"{block.name} was silent for longer than its time allowed to live"
            steps = after.message.st_num - before.message.st_num
            if steps > 1:
                return f"{steps - 1} states of {block.name} were not heard"
            if steps < 0 and before.message.st_num < 2**32 - 1:
                return f"the stNum of {block.name} went back: it has restarted, or has a twin"
        if was_silent and last == len(history) and not self.conduct.hears_everything:
            return f"{block.name} fell silent during the shot"
        return None

    def _doubt_of_rest(self, its: Measured, signal: Signal) -> str | None:
        expectation, window = its.expectation, self.window
        at_zero = self.monitor.levels(signal, window.zero_ns - 1, window.zero_ns - 1)[0]
        if expectation.edge == "fall":
            return None if at_zero.on else "was not on at time zero, and so could not fall"
        # A signal that was off when the shot began has risen in it, which `never` forbids.
        was_idle = not self.monitor.levels(signal, window.start_ns, window.start_ns)[0].on
        is_judged = expectation.never and was_idle and window.watch_from_ns < window.zero_ns
        if at_zero.on and not is_judged:
            return "was already on before time zero"
        return None if at_zero.is_good else "had invalid quality before time zero"


def absence(monitor: Monitor, block: Block) -> str:
    if monitor.last(block):
        return f"{block.name} had fallen silent"
    return f"{block.name} is not heard at {block.control.address}; 'vied listen' shows what is"


def is_within(value: float, low: float | None, high: float | None) -> bool:
    return (low is None or value >= low) and (high is None or value <= high)
