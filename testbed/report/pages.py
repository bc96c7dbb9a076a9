"""The two reports, as sections of tables and plots."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

import jinja2

from ied.events import Event
from processbus.link import Frames
from records.record import RecordError
from testbed.campaign.scoreboard import RELAY
from testbed.campaign.summary import MAX_RECORDS, Summary
from testbed.equipment.devices import Equipment
from testbed.equipment.injection import NS_PER_S
from testbed.report import figures
from testbed.report.planes import planes
from testbed.report.probe import probe
from testbed.report.timeline import notable
from testbed.report.verdict import findings, headline
from testbed.waveforms import Waveforms

_BEFORE_CYCLES, _AFTER_CYCLES = 2, 8
_PLANE_CYCLES = 1.9  # while the memory is of the prefault, and before a breaker opens
_MOST_EVENTS, _MOST_COLUMNS = 500, 8


class Section(NamedTuple):
    title: str
    header: Sequence[str] = ()
    rows: Sequence[Sequence[object]] = ()
    image: str = ""
    note: str = ""


def _write(path: Path, title: str, lead: str, sections: Sequence[Section]) -> None:
    text = Path(__file__).with_name("report.html").read_text(encoding="utf-8")
    page = jinja2.Template(text, autoescape=True).render(title=title, lead=lead, sections=sections)
    try:
        path.write_text(page, encoding="utf-8", errors="replace")
    except OSError as error:
        raise RecordError(f"{path}: {error.strerror}; write the report somewhere else") from None


def write_record_report(
    path: Path,
    title: str,
    equipment: Equipment,
    events: Sequence[Event],
    waveforms: Waveforms,
    blocks: Iterable[Frames],
    verdict: Section | None = None,
) -> None:
    """Of the event that led to the first trip, or else of the first fault."""
    trips = [event for event in events if event.kind == "trip"]
    hz, until_ns = equipment.system.frequency_hz, trips[0].time_ns if trips else 2**63
    faults = [
        e.time_ns for e in events if e.kind in ("inception", "fault") and e.time_ns <= until_ns
    ]
    recent = [t for t in faults if not trips or t > until_ns - _AFTER_CYCLES * NS_PER_S / hz]
    zero_s = min(recent or faults[-1:] or [until_ns if trips else 0]) / NS_PER_S
    window_s = zero_s - _BEFORE_CYCLES / hz, zero_s + _AFTER_CYCLES / hz
    trips_s = [t for event in trips if (t := event.time_ns / NS_PER_S) < window_s[1]]
    sections = [
        verdict or Section(headline(events), rows=list(findings(events, equipment.relays))),
        Section(
            "Waveforms",
            image=figures.waveform_image(waveforms, window_s, zero_s, trips_s),
            note="A dashed line is a trip.",
        ),
    ]
    for seen in probe(blocks, equipment, zero_s - 0.25 / hz, zero_s + _PLANE_CYCLES / hz):
        if drawings := list(planes(seen, zero_s)):
            note = f"The first {_PLANE_CYCLES} cycles; a dot marks their end. Grey restrains."
            sections.append(Section(seen.title, image=figures.image(drawings, 3, 3.3), note=note))
    told = notable(events)
    rows = [
        [f"{e.time_ns / 1e6 - zero_s * 1e3:.2f}", e.ied, e.sentence] for e in told[:_MOST_EVENTS]
    ]
    cut = f"The first {_MOST_EVENTS} of {len(told)}." if len(told) > _MOST_EVENTS else ""
    sections.append(Section("Decisions", ["ms", "Device", "Event"], rows, note=cut))
    _write(path, title, f"Plots and decisions count from {zero_s:.4f} s into the record.", sections)


def write_campaign_report(summary: Summary, path: Path) -> None:
    scoreboard, *comparisons = summary.tables
    sections = [Section("Scoreboard", scoreboard.header, scoreboard.rows)]
    sections += [Section(*comparison) for comparison in comparisons]
    sections.append(Section("Speed and reach", image=figures.campaign_image(summary)))
    names = sorted(summary.scores, key=lambda name: -summary.scores[name].tripped)[:_MOST_COLUMNS]
    rows = [
        [group, *(_cell(scores[name].cells) for name in names)]
        for group, scores in summary.by_group.items()
    ]
    sections.append(Section("Tripped, by kind of case", ["Kind", *names], rows))
    columns = ["case", "group", "network", "fault", "on", "place", "ohm", "control", "output_pu"]
    failures = [
        ["false trip" if its["verdicts"][RELAY][0] else "missed", *(its[name] for name in columns)]
        for its in summary.failures
    ]
    note = f"{summary.failed} in all; up to {MAX_RECORDS} are saved as COMTRADE in failures/."
    sections.append(Section("Failures of the whole relay", ["What", *columns], failures, note=note))
    lead = f"Seed {summary.campaign.seed}. Times run from inception to the last breaker's trip."
    _write(path, scoreboard.title, lead, sections)


def _cell(cells: Sequence[str]) -> str:
    tripped, false_trips, _ = cells
    return tripped if false_trips == "0" else f"{tripped}, {false_trips} false"
