"""Testing a relay, ours or another vendor's, against a plan."""

import hashlib
import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from ied.engineering.overrides import Overrides
from testbed.testset import listing
from testbed.testset.plan import PlanFile, ratings_checked
from testbed.testset.plans.writing import KINDS, written_plan
from testbed.testset.results import Outcome, Run, Verdict
from testbed.testset.runner import run_plan
from vied.api.errors import Error, as_error, warnings_noted
from vied.api.station import (
    Assignments,
    File,
    Number,
    Station,
    assignments_of,
    path_of,
    station_of,
)

log = logging.getLogger("vied")


class Verdicts:
    """What `vied.test` found. It is true if every test passed, and prints as a table."""

    __module__ = "vied"

    def __init__(self, run: Run) -> None:
        self._run = run

    @property
    def tests(self) -> list[Outcome]:
        """In the plan's order, each with `name`, `verdict` and `reason`."""
        return self._run.tests

    @property
    def passed(self) -> bool:
        return self._run.verdict == Verdict.PASS

    def __bool__(self) -> bool:
        return self.passed

    def as_dict(self) -> dict[str, Any]:
        """What `vied test --json` prints."""
        return self._run.as_dict()

    def save_junit(self, path: File) -> None:
        _save(path, listing.junit(self._run))

    def save_report(self, path: File) -> None:
        """One HTML file."""
        from testbed.report.verdicts import page

        _save(path, page(self._run).encode(errors="replace"))

    def __str__(self) -> str:
        return listing.table(self._run)

    def __repr__(self) -> str:
        """pytest shows this for a failed `assert vied.test(...)`."""
        reasons = [f"{its.name}: {its.reason}" for its in self.tests if its.reason]
        return f"<Verdicts {'; '.join([self._run.summary, *reasons[:3]])}>"


@contextmanager
def _each_warning_once() -> Iterator[None]:
    """Many tests read the same part of a file."""
    said: set[str] = set()

    def is_new(record: logging.LogRecord) -> bool:
        was_said = record.getMessage() in said
        said.add(record.getMessage())
        return not was_said

    log.addFilter(is_new)
    try:
        yield
    finally:
        log.removeFilter(is_new)


def _save(path: File, contents: bytes) -> None:
    try:
        Path(path).parent.mkdir(parents=True, exist_ok=True)
        Path(path).write_bytes(contents)
    except OSError as error:
        raise Error(f"{path}: {error.strerror}; write it somewhere else") from None


@as_error()
def test(
    station: Station | File,
    plan: File,
    *,
    interface: str | None = None,
    set: Assignments = None,
    ied: str | None = None,
    only: str | None = None,
    progress: Callable[[int, int, Outcome], None] | None = None,
) -> Verdicts:
    """Runs a plan: a file, its text, or a built-in one by name, which `ied` narrows to one device.

    `only` chooses the tests whose names contain it. `progress` is called after each test, with
    its number, how many there are, and its outcome.
    """
    station, assignments = station_of(station), assignments_of(set)
    substation, overrides = station._substation(), Overrides.parse(assignments)
    began = datetime.now(UTC).isoformat(timespec="seconds")
    with _each_warning_once(), warnings_noted() as warnings:
        is_text = isinstance(plan, str) and "\n" in plan
        if not is_text and str(plan).lower() in KINDS and not Path(plan).is_file():
            file = PlanFile.of_text(str(plan), _written(station, str(plan), overrides, ied))
        elif ied:
            raise Error("--ied goes with a built-in plan; a file names its devices itself")
        elif is_text:
            file = PlanFile.of_text("plan", str(plan))
        else:
            file = PlanFile.open(path_of(plan, "a plan"))
        if interface is not None and assignments:
            log.warning("--set cannot reach a device on the wire; give it to 'vied run'")
        outcomes = run_plan(substation, file, overrides, interface, only, progress)
    digest = hashlib.sha256(station.contents).hexdigest()
    return Verdicts(
        Run(station.name, digest, file, interface, assignments, began, outcomes, warnings)
    )


# Or pytest would collect it from a module that imports it by name.
test.__test__ = False  # type: ignore[attr-defined]


@as_error()
def plan(
    station: Station | File,
    kind: str = "acceptance",
    *,
    set: Assignments = None,
    ied: str | None = None,
    signal: str | None = None,
    frequency: Number | None = None,
    kv: Number | None = None,
    rated_current: Number | None = None,
) -> str:
    """The text of a built-in plan, with the options of `vied plan`."""
    given = {"frequency_hz": frequency, "kv": kv, "rated_current_a": rated_current}
    ratings = ratings_checked({key: its for key, its in given.items() if its is not None})
    overrides = Overrides.parse(assignments_of(set))
    with _each_warning_once():
        return _written(station_of(station), kind, overrides, ied, ratings, signal)


def _written(station: Station, kind: str, overrides: Overrides, ied: str | None, *more: Any) -> str:
    draft = written_plan(station._substation(), kind, overrides, ied, *more)
    for warning in draft.warnings:
        log.warning(warning)
    return draft.text()
