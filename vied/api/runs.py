"""Running a station's relays: on a record, or in closed loop with the simulator."""

import logging
import re
from collections.abc import Iterable, Mapping
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeAlias

from notation import quantities
from processbus.capture import CaptureWriter
from processbus.routed.keys import load as load_keys
from testbed import documents, warm_up
from testbed.equipment.closed_loop import run_loop
from testbed.equipment.devices import Equipment, damaged, station_for
from testbed.grid.fitting import network_for
from testbed.grid.network import changed
from testbed.grid.scenario import Fault, Scenario, Study
from testbed.replay import coverage, mapping, run
from testbed.replay.sources import InMemory, open_source
from testbed.waveforms import Waveforms
from vied.api.errors import Error, as_error, warnings_noted
from vied.api.record import Record
from vied.api.result import Result, Run
from vied.api.station import (
    Assignments,
    File,
    Number,
    Station,
    assignments_of,
    path_of,
    station_of,
)

# A fault on one line, a scenario's path, or what such a file holds.
Scenarios: TypeAlias = File | Mapping[str, Any] | None


@as_error()
def replay(
    station: Station | File,
    record: Record | File,
    *,
    set: Assignments = None,
    map: Assignments = None,
    scale: Assignments = None,
    far: Record | File | None = None,
    far_offset: Number | None = None,
    encoding: str | None = None,
    channel_delay_ms: Number = 0,
    damage: Iterable[str] = (),
    capture: File | None = None,
    keys: File | None = None,
) -> Result:
    """Runs every relay of the station on a record or a capture, with the options of the command."""
    if far_offset is not None and far is None:
        raise Error("--far-offset needs --far")
    offset_s = None if far_offset is None else _number("--far-offset", far_offset, "s", -1e5, 1e5)
    delay_ns = round(_number("--channel-delay-ms", channel_delay_ms, "ms", 0, 1000) * 1e6)
    equipment = damaged(station_of(station)._equipment(assignments_of(set)), assignments_of(damage))
    warm_up.prepare(equipment.relays)
    bound = mapping.Mapping.parse(assignments_of(map), assignments_of(scale), equipment)
    if keys is not None:
        bound = replace(bound, keys=load_keys(path_of(keys, "a key file")))
    near, other = _given(record), None if far is None else _given(far)
    with warnings_noted() as warnings:
        source = open_source(near, equipment, bound, encoding, other, offset_s)
        with CaptureWriter(Path(capture)) if capture else nullcontext() as wire:
            events = run.replay(source, equipment, delay_ns, wire)
        waveforms, doubts = source if isinstance(source, Waveforms) else None, list(source.doubts)
        is_tripped = any(event.kind == "trip" for event in events)
        if not (is_tripped or doubts):
            end_ns = round(source.duration_s * 1e9)
            for doubt in coverage.unjudged(events, equipment, waveforms, end_ns):
                doubts.append(f"{near}: {doubt}")
                logging.getLogger("vied").warning(doubts[-1])
    path = record.path if isinstance(record, Record) else Path(record)
    facts: dict[str, Any] = {"record": path and path.name, "path": path and str(path)}
    if waveforms:
        trips = [{"channel": name, "time_s": round(t, 6)} for t, name in waveforms.recorded_trips]
        facts |= {"binding": waveforms.binding, "recorded_trips": trips}
    judged = is_tripped or not doubts
    return Result(Run(str(near), equipment, events, source, warnings, facts, delay_ns, judged))


def _given(record: Record | File) -> InMemory | Path:
    if isinstance(record, Record):
        return InMemory(str(record.path or "record"), record._held)
    return path_of(record, "a Record")


def _number(option: str, given: Number, unit: str, low: float, high: float) -> float:
    try:
        value = quantities.number(given, unit)
    except quantities.QuantityError as error:
        raise Error(f"{option}: {error}") from None
    if not low <= value <= high:
        raise Error(f"{option}: {given!r} is out of range; give {low:g} to {high:g} {unit}")
    return value


@as_error()
def simulate(
    station: Station | File | None,
    scenario: Scenarios = None,
    *,
    faults: Iterable[str] = (),
    duration: Number | None = None,
    network: File | None = None,
    set: Assignments = None,
) -> Record:
    """Runs the simulator in closed loop with the relays; the record's `result` is what they did.

    `scenario` is a fault such as "BCG place=0.3 ohm=10", a scenario's path, or its keys. Without
    a station, the relays are those that `vied new` would make for the network.
    """
    with warnings_noted() as warnings:
        study, equipment = prepared(station, scenario, faults, duration, network, set)
        warm_up.prepare(equipment.relays, simulated=True)
        events, waveforms, *_ = run_loop(study, equipment)
    trigger_s = min((fault.at_s for fault in study.scenario.fault), default=0.0)
    title = study.network.title or study.scenario.network
    record = Record._of(waveforms.as_record(study.network.frequency_hz, title, trigger_s))
    moves = [{"time_s": e.time_ns / 1e9} | e.details for e in events if e.kind == "moved"]
    keys = {"breakers": moves}
    record.result = Result(Run(title, equipment, events, waveforms, warnings, keys))
    return record


def prepared(
    station: Station | File | None,
    scenario: Scenarios,
    faults: Iterable[str],
    duration: Number | None,
    network: File | None,
    settings: Assignments,
) -> tuple[Study, Equipment]:
    """What the simulator runs, offline or live."""
    file, lines = Path("scenario"), assignments_of(faults)
    if scenario is None or isinstance(scenario, Mapping):
        contents = {str(key).lower(): value for key, value in (scenario or {}).items()}
    elif isinstance(scenario, str) and _is_a_fault(scenario):
        contents, lines = {}, (scenario, *lines)
    else:
        contents = documents.read(file := path_of(scenario, "a fault, a scenario"))
    if duration is not None:
        contents["duration_s"] = min(_number("--duration", duration, "s", 0.001, 1e9), 86_400)
    if network:
        named = Path(network)
        contents["network"] = str(named.resolve() if named.is_file() else named)
    checked = documents.checked(Scenario, contents, file)
    added = [documents.checked(Fault, documents.fault_keys(its), "--fault") for its in lines]
    checked = checked.model_copy(update={"fault": [*checked.fault, *added]})
    if station is None:
        study = Study.of(checked, file)
        return study, station_for(study.network.nameplate, assignments_of(settings))
    equipment = station_of(station)._equipment(assignments_of(settings))
    if "network" in contents:
        return Study.of(checked, file), equipment
    fitted = changed(network_for(equipment), checked.change, file)
    return Study(fitted, checked).check(file), equipment


def _is_a_fault(text: str) -> bool:
    if text.lower().endswith(".toml"):
        return False
    return "=" in text or not (re.search(r"[./\\]", text) or Path(text[:200]).is_file())
