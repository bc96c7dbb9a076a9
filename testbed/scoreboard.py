"""Judging each function's decisions against what a case's label says was due."""

import statistics
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from ied.events import Event
from logic.function import OPERATE
from logic.nameplate import Topology
from logic.registry import FUNCTIONS

RELAY = "whole relay"
PARALLEL_PAIR = "parallel-q with parallel-single"
_PAIR = ("parallel-q", "parallel-single")


class Truth(NamedTuple):
    """`due` must open. `allowed` may: it adds breakers that are open already, or not judged."""

    due: frozenset[str]
    allowed: frozenset[str]
    inception_s: float


class Verdict(NamedTuple):
    """`time_s` runs from inception to the last breaker due; None if one is missing."""

    is_false: bool
    time_s: float | None


def judged_functions(topology: Topology) -> list[str]:
    names = [f.name for f in FUNCTIONS if topology in f.topologies and OPERATE in f.outputs]
    return [RELAY, *names, *([PARALLEL_PAIR] if topology == Topology.PARALLEL else [])]


def verdicts(events: Iterable[Event], truth: Truth, topology: Topology) -> dict[str, Verdict]:
    first: dict[str, dict[str, float]] = {name: {} for name in judged_functions(topology)}
    for event in events:
        if event.kind in ("trip", "operate"):
            name = event.details.get("function", RELAY)
            for judged in (name, PARALLEL_PAIR) if name in _PAIR else (name,):
                first[judged].setdefault(event.details["breaker"], event.time_ns / 1e9)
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
    """Every case can show a false trip; `external` counts those in which nothing is due."""

    internal: int = 0
    external: int = 0
    false_trips: int = 0
    times_ms: list[float] = field(default_factory=list)
    cycles: list[float] = field(default_factory=list)

    def add(self, verdict: Verdict, is_internal: bool, hz: float) -> None:
        self.internal += is_internal
        self.external += not is_internal
        self.false_trips += verdict.is_false
        if verdict.time_s is not None:
            self.times_ms.append(verdict.time_s * 1e3)
            self.cycles.append(verdict.time_s * hz)

    def as_json(self) -> dict[str, Any]:
        def figure(of: Any, values: list[float]) -> float | None:
            return round(of(values), 2) if values else None

        return {
            "internal": self.internal,
            "tripped": len(self.cycles),
            "external": self.external,
            "false_trips": self.false_trips,
            "median_ms": figure(statistics.median, self.times_ms),
            "median_cycles": figure(statistics.median, self.cycles),
            "worst_cycles": figure(max, self.cycles),
        }

    @property
    def cells(self) -> list[str]:
        """Tripped, false trips, and the median and worst time in cycles."""
        times = (
            f"{statistics.median(self.cycles):.2f} / {max(self.cycles):.2f}" if self.cycles else "-"
        )
        return [f"{len(self.cycles)}/{self.internal}", str(self.false_trips), times]


def table(header: list[str], rows: list[list[str]]) -> str:
    """Markdown, padded so that it also reads in a terminal."""
    widths = [max(len(row[n]) for row in (header, *rows)) for n in range(len(header))]
    lines = [header, ["-" * width for width in widths], *rows]
    return "\n".join(f"| {' | '.join(map(str.ljust, line, widths))} |" for line in lines)
