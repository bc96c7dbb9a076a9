"""Opening whatever a user gives as a record: COMTRADE, two ends' COMTRADE, or a capture."""

import logging
import math
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from processbus.capture import is_capture
from processbus.link import Frames
from records import reader
from records.record import Record, RecordError
from testbed.equipment.devices import Equipment
from testbed.equipment.injection import frames_of
from testbed.replay import captures
from testbed.replay.alignment import far_offset_s
from testbed.replay.captures import Capture
from testbed.replay.coverage import gaps
from testbed.replay.mapping import Mapping, bind
from testbed.replay.plausibility import doubts
from testbed.waveforms import Position, Trace, Waveforms

log = logging.getLogger("vied")

Source = Waveforms | Capture

_FAR_END, _NEAR_END = "N*", "[!N]*"


@dataclass(frozen=True)
class InMemory:
    """A record that is read already, and what messages call it."""

    name: str
    record: Record

    def __str__(self) -> str:
        return self.name


def open_source(
    path: Path | InMemory,
    equipment: Equipment,
    mapping: Mapping,
    encoding: str | None = None,
    far: Path | InMemory | None = None,
    offset_s: float | None = None,
) -> Source:
    """With `far`, the N end comes from there, starting `offset_s` after `path` does."""
    if far and any(isinstance(its, Path) and is_capture(its) for its in (path, far)):
        raise RecordError(f"{far}: --far joins COMTRADE records; merge captures with mergecap")
    if isinstance(path, Path) and is_capture(path):
        source = captures.load(path, equipment, mapping)
        checked = source if isinstance(source, Waveforms) else source.waveforms(whole=False)
        source.doubts = _doubted(path, checked, equipment)
        return source
    waveforms = _comtrade(path, equipment, mapping, encoding, _NEAR_END if far else "*")
    if far:
        other = _comtrade(far, equipment, mapping, encoding, _FAR_END)
        if offset_s is None:
            offset_s = far_offset_s(waveforms, other, equipment, (str(path), str(far)))
            log.info(f"{far}: aligned by the fault's inception, as --far-offset {offset_s:.6f}")
        _join(waveforms, other, offset_s, far)
    if absent := [label for label in equipment.needed if label not in waveforms.traces]:
        log.warning(f"{path}: has no {', '.join(absent)}; functions that need them are blocked")
    _doubted(f"{path} with {far}" if far else path, waveforms, equipment)
    return waveforms


def _doubted(file: object, waveforms: Waveforms, equipment: Equipment) -> list[str]:
    found = [*waveforms.doubts, *gaps(waveforms, equipment), *doubts(waveforms, equipment)]
    waveforms.doubts = [f"{file}: {doubt}" for doubt in found]
    for doubt in waveforms.doubts:
        log.warning(doubt)
    return waveforms.doubts


def _join(near: Waveforms, far: Waveforms, offset_s: float, file: object) -> None:
    end_s = _until_a_leap(near, far, offset_s, file)
    for label, (times_s, values) in far.traces.items():
        kept = slice(max(np.searchsorted(times_s + offset_s, end_s), 1))
        near.traces[label] = Trace(times_s[kept] + offset_s, values[kept])
    for name, (times_s, closed) in far.positions.items():
        near.positions[name] = Position(times_s + offset_s, closed)
    near.binding |= far.binding
    near.unscaled |= far.unscaled
    near.doubts += far.doubts
    near.recorded_trips += [(t + offset_s, f"{name} (far)") for t, name in far.recorded_trips]
    near.recorded_trips.sort()
    if not -far.duration_s < offset_s < near.duration_s:
        near.doubts.append("the two records do not overlap; correct --far-offset")


def blocks_of(
    source: Source,
    equipment: Equipment,
    mac: bytes,
    utc_ns: int = 0,
    block_s: float = 1.0,
    assumes_closed: bool = True,
) -> Iterator[Frames]:
    if isinstance(source, Waveforms):
        return frames_of(source, equipment, mac, utc_ns, block_s, assumes_closed)
    return iter(source)


def _until_a_leap(near: Waveforms, far: Waveforms, offset_s: float, file: object) -> float:
    """One offset holds only while neither record's time axis leaps."""
    leaps_s = [t for t in (*near.leaps_s, *(t + offset_s for t in far.leaps_s)) if t > offset_s]
    if leaps_s:
        log.warning(f"{file}: is left out after {min(leaps_s):.3f} s, where a record's time leaps")
    return min(leaps_s, default=math.inf)


def _comtrade(
    path: Path | InMemory, equipment: Equipment, mapping: Mapping, encoding: str | None, only: str
) -> Waveforms:
    record = reader.read(path, encoding) if isinstance(path, Path) else path.record
    waveforms = bind(record, str(path), equipment, mapping, only)
    if not waveforms.traces:
        wanted = next(n for n in equipment.needed if only != _FAR_END or n.startswith("N"))
        names = ", ".join(channel.name for channel in record.analogs[:8]) or "none"
        raise RecordError(
            f"{path}: no channel is named like an input or part of three phases (it has {names}); "
            f"bind them by number or name, as in --map {wanted}=1"
        )
    system = equipment.system
    for warning in record.warnings:
        log.warning(warning)
    if record.frequency_hz and abs(record.frequency_hz - system.frequency_hz) > 5:
        log.warning(
            f"{path}: states a frequency of {record.frequency_hz:g} Hz; using the station's "
            f"{system.frequency_hz} Hz, which 'vied new --frequency' sets"
        )
    return waveforms
