"""What the relays did with one record."""

import math
from collections.abc import Iterator
from copy import deepcopy
from dataclasses import dataclass, fields
from os import PathLike
from pathlib import Path
from typing import Any, TypeVar

from ied import events
from processbus.link import VIRTUAL_MAC
from testbed.equipment.devices import Equipment
from testbed.equipment.injection import NS_PER_S
from testbed.replay.run import outcome
from testbed.replay.sources import Source, blocks_of
from testbed.report import verdict
from testbed.report.timeline import as_known, notable, timeline
from testbed.waveforms import Waveforms
from vied.api.display import html_table
from vied.api.errors import Error, as_error
from vied.api.signals import Signals


@dataclass(frozen=True)
class Trip:
    ied: str
    breaker: str
    time_s: float
    by: list[str]
    phases: str = "ABC"


@dataclass(frozen=True)
class Operate:
    """A function's first decision to trip a breaker, in trip or watch mode."""

    ied: str
    function: str
    breaker: str
    time_s: float
    mode: str
    phases: str


@dataclass(frozen=True)
class Fault:
    """As one relay saw it; `time_s` is when it began. What is not known is None."""

    ied: str
    breaker: str
    time_s: float
    type: str | None
    direction: str | None
    location_km: float | None
    z_ohm: complex | None
    current_a: float


@dataclass(frozen=True)
class NotTripped:
    """Why a function did not trip on a fault: `reason` is for scripts, and `why` for people."""

    ied: str
    function: str
    breaker: str
    time_s: float
    reason: str
    why: str


@dataclass(frozen=True)
class Event:
    """One line of the timeline. `kind` and `details` are as in `vied run --json`."""

    time_s: float
    ied: str
    kind: str
    text: str
    details: dict[str, Any]


T = TypeVar("T", Trip, Operate, Fault)


def _entries(kind: type[T], entries: list[dict[str, Any]]) -> list[T]:
    return [kind(**{its.name: entry[its.name] for its in fields(kind)}) for entry in entries]


@dataclass(frozen=True)
class Run:
    """All that a result is made from."""

    title: str
    equipment: Equipment
    events: list[events.Event]
    source: Source
    warnings: list[str]
    keys: dict[str, Any]  # of the command's JSON, beside the outcome
    channel_delay_ns: int = 0
    judged: bool = True


class Result:
    """Times count from the record's first sample. Printed, it is the verdict in a few lines."""

    __module__ = "vied"

    def __init__(self, run: Run) -> None:
        self._run, found = run, outcome(run.events)
        for fault in found["faults"]:
            fault["z_ohm"] = complex(*fault["z_ohm"]) if fault["z_ohm"] else None
        self.trips = _entries(Trip, found["trips"])
        self.operates = _entries(Operate, found["operates"])
        self.faults = _entries(Fault, found["faults"])
        self.not_tripped = [
            NotTripped(
                told["ied"],
                its["function"],
                told["breaker"],
                told["time_s"],
                its["reason"],
                its["why"],
            )
            for told in found["not_tripped"]
            for its in told["functions"]
        ]
        self.judged, self.warnings = run.judged, run.warnings

    @property
    def events(self) -> list[Event]:
        """Every event, supervision included, in order of time."""
        return [
            Event(its.time_ns / NS_PER_S, its.ied, its.kind, its.sentence, deepcopy(its.details))
            for its in self._run.events
        ]

    def as_dict(self) -> dict[str, Any]:
        """What the command prints with --json."""
        trust = {"judged": self.judged, "warnings": self.warnings}
        return deepcopy(self._run.keys | outcome(self._run.events) | trust)

    def timeline(self, everything: bool = False) -> str:
        """The decisions, one a line; with `everything`, supervision too."""
        return "\n".join(
            timeline(as_known(self._run.events) if everything else notable(self._run.events))
        )

    @as_error()
    def signals(
        self, ied: str | None = None, circuit: int = 1, until_s: float = math.inf
    ) -> Signals:
        """The inner quantities of one relay, by default the first, at each of its samples."""
        from testbed.report.signals import signals

        run = self._run
        names = [relay.name for relay in run.equipment.relays]
        chosen = [n for n, name in enumerate(names) if name.casefold() == (ied or name).casefold()]
        if not chosen:
            raise Error(f"there is no relay {ied!r}; give one of {', '.join(names)}")
        relay = run.equipment.relays[chosen[0]]
        if circuit not in range(1, 3 if relay.topology == "parallel" else 2):
            raise Error(f"{relay.name} has no circuit {circuit}; give 1")
        found = signals(
            run.source, run.equipment, run.channel_delay_ns, chosen[0], circuit, until_s
        )
        return Signals(relay.name, *found)

    @as_error()
    def save_report(self, path: str | PathLike[str]) -> None:
        """An HTML page with the verdict, the waveforms and each function's own plane."""
        from testbed.report.pages import Section, write_record_report

        run = self._run
        waveforms = run.source if isinstance(run.source, Waveforms) else run.source.waveforms()
        blocks = blocks_of(waveforms, run.equipment, VIRTUAL_MAC)
        rows = [*self._findings(), *(("warning", its) for its in self.warnings)]
        lead = Section(f"Verdict: {self._headline()}", rows=rows)
        write_record_report(
            Path(path), run.title, run.equipment, run.events, waveforms, blocks, lead
        )

    def _headline(self) -> str:
        return verdict.headline(self._run.events, self.judged)

    def _findings(self) -> Iterator[tuple[str, str]]:
        run = self._run
        recorded = run.source.recorded_trips if isinstance(run.source, Waveforms) else []
        return verdict.findings(run.events, run.equipment.relays, recorded)

    def __repr__(self) -> str:
        lines = (f"  {who:<8} {what}" for who, what in self._findings())
        return "\n".join([f"{self._run.title}: {self._headline()}", *lines])

    def _repr_html_(self) -> str:
        rows = [*self._findings(), *(("warning", its) for its in self.warnings)]
        return html_table(f"{self._run.title}: {self._headline()}", (), rows)
