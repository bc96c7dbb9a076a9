"""Judging each function's decisions against what a case's label says was due."""

import statistics
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from ied.events import Event
from logic import registry
from logic.nameplate import Topology
from testbed.truth import Truth

RELAY = "whole relay"
PARALLEL_PAIR = "parallel-q with parallel-single"
_PAIR = ("parallel-q", "parallel-single")


class Verdict(NamedTuple):
    """`time_s` runs from inception to the last breaker due; None if one is missing."""

    is_false: bool
    time_s: float | None


def judged_functions(topology: Topology) -> list[str]:
    names = [f.name for f in registry.FUNCTIONS if topology in f.topologies and f.clears_faults]
    return [RELAY, *names, *([PARALLEL_PAIR] if topology == Topology.PARALLEL else [])]


def verdicts(events: Iterable[Event], truth: Truth, topology: Topology) -> dict[str, Verdict]:
    first: dict[str, dict[str, float]] = {name: {} for name in judged_functions(topology)}
    for event in events:
        if event.kind in ("trip", "operate"):
            name = event.details.get("function", RELAY)
            for judged in (name, PARALLEL_PAIR) if name in _PAIR else (name,):
                first.get(judged, {}).setdefault(event.details["breaker"], event.time_ns / 1e9)
    found = {}
    for name, times in first.items():
        # The parallel-line paper protects the plant's end, so that end alone is due.
        due = {b for b in truth.due if b[0] == "M"} if name.startswith("parallel") else truth.due
        is_false = any(b not in truth.allowed or t < truth.inception_s for b, t in times.items())
        complete = bool(due) and due <= times.keys()
        last_s = max(times[b] for b in due) - truth.inception_s if complete else None
        found[name] = Verdict(is_false, None if last_s is None or last_s < 0 else last_s)
    return found


@dataclass
class Score:
    """Every case can show a false trip; `external` counts those in which nothing is due.

    Times are tallied in steps of 0.01, so that a score does not grow with the number of cases.
    """

    internal: int = 0
    external: int = 0
    false_trips: int = 0
    times_ms: Counter[float] = field(default_factory=Counter)
    cycles: Counter[float] = field(default_factory=Counter)

    def add(self, verdict: Verdict, is_internal: bool, hz: float) -> None:
        self.internal += is_internal
        self.external += not is_internal
        self.false_trips += verdict.is_false
        if verdict.time_s is not None:
            self.times_ms[round(verdict.time_s * 1e3, 2)] += 1
            self.cycles[round(verdict.time_s * hz, 2)] += 1

    @property
    def tripped(self) -> int:
        return self.cycles.total()

    def as_json(self) -> dict[str, Any]:
        return {
            "internal": self.internal,
            "tripped": self.tripped,
            "external": self.external,
            "false_trips": self.false_trips,
            "median_ms": _median(self.times_ms),
            "median_cycles": _median(self.cycles),
            "worst_cycles": max(self.cycles, default=None),
        }

    @property
    def cells(self) -> list[str]:
        """Tripped, false trips, and the median and worst time in cycles."""
        times = f"{_median(self.cycles):.2f} / {max(self.cycles):.2f}" if self.cycles else "-"
        return [f"{self.tripped}/{self.internal}", str(self.false_trips), times]


def _median(tally: Counter[float]) -> float | None:
    return round(statistics.median(tally.elements()), 3) if tally else None


def table(header: list[str], rows: list[list[str]]) -> str:
    """Markdown, padded so that it also reads in a terminal."""
    widths = [max(len(row[n]) for row in (header, *rows)) for n in range(len(header))]
    lines = [header, ["-" * width for width in widths], *rows]
    return "\n".join(f"| {' | '.join(map(str.ljust, line, widths))} |" for line in lines)
