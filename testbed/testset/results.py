"""What a run found."""

import statistics
from collections.abc import Iterable
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any, NamedTuple

from testbed.testset.plan import Expectation, PlanFile, Test
from testbed.testset.tape import Capture


class Verdict(StrEnum):
    PASS = "pass"
    FAIL = "fail"
    NOT_VALID = "not-valid"


class Reading(NamedTuple):
    """One expectation in one shot. `at_ns` is when its signal moved."""

    verdict: Verdict
    reason: str = ""
    time_ms: float | None = None
    value: float | None = None
    at_ns: int | None = None


def worst(verdicts: Iterable[Verdict]) -> Verdict:
    """Of shots or tests that stand alone: one that failed has failed, whatever spoilt another."""
    given = set(verdicts)
    return next((its for its in (Verdict.FAIL, Verdict.NOT_VALID) if its in given), Verdict.PASS)


@dataclass
class Measured:
    """One expectation over all the shots of its test. `low` and `high` are in `unit`."""

    ied: str
    expectation: Expectation
    unit: str = ""
    low: float | None = None
    high: float | None = None
    readings: list[Reading] = field(default_factory=list)

    @property
    def signal(self) -> str:
        its = self.expectation
        name = its.signal or f"GOOSE {its.goose}{f' of {its.block}' if its.block else ''}"
        return f"{name} of circuit {its.circuit}" if its.circuit else name

    @property
    def times_ms(self) -> list[float]:
        return [its.time_ms for its in self._valid if its.time_ms is not None]

    @property
    def values(self) -> list[float]:
        return [its.value for its in self._valid if its.value is not None]

    @property
    def _valid(self) -> list[Reading]:
        return [its for its in self.readings if its.verdict != Verdict.NOT_VALID]

    @property
    def wanted(self) -> str:
        its = self.expectation
        if its.never or its.goose:
            return "never" * its.never + " falls" * (its.edge == "fall")
        limits = _limits(self.low, self.high, self.unit), _limits(its.min_ms, its.max_ms, "ms")
        words = ", ".join(filter(None, limits))
        return f"{its.edge}s {words}".strip() if its.edge == "fall" or not words else words

    @property
    def found(self) -> str:
        """The least, the median and the greatest, where they differ."""
        numbers, unit, style = self.times_ms, "ms", ".1f"
        if self.values:
            numbers, unit, style = self.values, self.unit, ".5g"
        if not numbers:
            return ""
        spread = [f"{its:{style}}" for its in _spread(numbers)]
        return f"{' / '.join(spread) if len(set(spread)) > 1 else spread[0]} {unit}"

    def as_dict(self) -> dict[str, Any]:
        least, median, greatest = _spread(self.times_ms) if self.times_ms else (None, None, None)
        return {
            "ied": self.ied,
            "signal": self.signal,
            "verdict": str(worst(its.verdict for its in self.readings)),
            "wanted": self.wanted,
            "least_ms": least,
            "median_ms": median,
            "greatest_ms": greatest,
            "times_ms": self.times_ms,
            "value": statistics.median(self.values) if self.values else None,
            "values": self.values,
            "unit": self.unit,
        }


def _spread(numbers: list[float]) -> tuple[float, float, float]:
    return min(numbers), round(statistics.median(numbers), 6), max(numbers)


def _limits(low: float | None, high: float | None, unit: str) -> str:
    if low is None:
        return "" if high is None else f"at most {high:g} {unit}"
    return f"at least {low:g} {unit}" if high is None else f"{low:g} to {high:g} {unit}"


@dataclass
class Outcome:
    """Of one test. `capture` is of its first shot that failed."""

    test: Test
    expect: list[Measured]
    verdict: Verdict = Verdict.PASS
    reason: str = ""
    shots: int = 0
    seconds: float = 0.0
    capture: Capture | None = None

    @property
    def name(self) -> str:
        return self.test.name

    def as_dict(self) -> dict[str, Any]:
        return {
            "name": self.name,
            "verdict": str(self.verdict),
            "reason": self.reason or None,
            "shots": self.shots,
            "expect": [its.as_dict() for its in self.expect],
        }


@dataclass
class Run:
    """`digest` is the SHA-256 of the SCL file. `began` is in ISO 8601, UTC."""

    station: str
    digest: str
    plan: PlanFile
    interface: str | None
    assignments: tuple[str, ...]
    began: str
    tests: list[Outcome] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    @property
    def verdict(self) -> Verdict:
        return worst(test.verdict for test in self.tests)

    def count(self, verdict: Verdict) -> int:
        return sum(test.verdict == verdict for test in self.tests)

    @property
    def summary(self) -> str:
        counts = ", ".join(f"{self.count(its)} {its}" for its in Verdict if self.count(its))
        return f"{len(self.tests)} test{'s' * (len(self.tests) != 1)}: {counts}"

    def as_dict(self) -> dict[str, Any]:
        return {
            "verdict": str(self.verdict),
            "counts": {str(its): self.count(its) for its in Verdict},
            "station": self.station,
            "sha256": self.digest,
            "plan": self.plan.name,
            "interface": self.interface,
            "set": list(self.assignments),
            "began": self.began,
            "warnings": self.warnings,
            "tests": [test.as_dict() for test in self.tests],
        }
