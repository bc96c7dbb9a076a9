"""What a file holds, whatever its name: a capture, SCL or a COMTRADE record."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from processbus.capture import is_capture
from processbus.routed.keys import Keys
from processbus.routed.unwrapping import Unwrapper
from records import reader
from records.phase_sets import phase_sets
from records.record import Analog, Record, RecordError
from records.text import decode
from records.units import meaning_of
from scl import document
from scl.bindings import is_bound
from scl.document import attribute, children
from testbed.diagnose import survey

_LISTS = "streams", "publishers", "routed", "ieds", "phase_sets", "analog_names", "digital_names"


def inspect(
    path: Path, encoding: str | None, keys: Keys | None = None
) -> tuple[dict[str, Any], list[str]]:
    """With any warnings."""
    if is_capture(path):
        batches = survey.batches_in(path, cooked=True, routed=(routed := Unwrapper(keys)))
        heard = survey.Survey(batches, kept_frames=survey.HEAD_FRAMES)
        lists = {
            name: [its.as_json() for its in getattr(heard, name)]
            for name in ("streams", "publishers")
        }
        lists |= {"routed": routed.sessions} if routed.sessions else {}
        return {"kind": "capture", **lists, "malformed_frames": heard.malformed}, []
    try:
        with path.open("rb") as file:
            head = decode(file.read(400), "latin-1")
    except OSError as error:
        raise RecordError(f"{path}: {error.strerror}; check the path") from None
    if re.match(r"(ï»¿)?[\s\0]*<", head):
        return _scl(path), []
    record, stated = reader.read_with_configuration(path, encoding)
    return {
        "kind": "comtrade",
        "revision": stated.revision,
        "format": stated.format,
        "analog": len(stated.analogs),
        "digital": len(stated.digitals),
        "samples": stated.samples,
        "frequency": stated.frequency_hz,
        "analog_names": [channel.name for channel in stated.analogs],
        "analog_units": [channel.unit for channel in stated.analogs],
        "analog_phases": [channel.phase for channel in stated.analogs],
        "analog_ratios": [list(channel.ratio) for channel in stated.analogs],
        "analog_sides": [channel.side or None for channel in stated.analogs],
        "analog_prefault": [_first_rms(record, channel) for channel in record.analogs],
        "phase_sets": [
            {"quantity": its.quantity, "channels": [n + 1 for n in its.places], "name": its.name}
            for its in phase_sets(record)
        ],
        "digital_names": stated.digitals,
        "station": stated.station,
        "device": stated.device,
        "start": stated.start and stated.start.isoformat(),
        "rates": stated.rates,
        "duration_s": round(float(record.times_s[-1]), 6),
    }, record.warnings


def _first_rms(record: Record, channel: Analog) -> float | None:
    """Of the first two cycles, in primary amperes or volts."""
    count = np.searchsorted(record.times_s, 2 / (record.frequency_hz or 50) - 1e-9)
    with np.errstate(all="ignore"):
        rms = np.sqrt(np.mean((channel.values[: max(count, 1)] * meaning_of(channel).factor) ** 2))
    return float(f"{rms:.4g}") if np.isfinite(rms) else None


def _channel(found: dict[str, Any], n: int) -> str:
    unit, phase, ratio, side, rms = (
        found[f"analog_{key}"][n] for key in ("units", "phases", "ratios", "sides", "prefault")
    )
    base = {"I": " A", "V": " V"}.get(meaning_of(Analog("", unit, np.empty(0))).quantity, "")
    facts = (
        phase and f"phase {phase}",
        all(ratio) and f"ratio {ratio[0]:g}:{ratio[1]:g}",
        {"P": "primary", "S": "secondary"}.get(side, "no P/S flag"),
        rms is not None and f"starts at {rms:g}{base} RMS",
    )
    return f" [{unit}]  {', '.join(fact for fact in facts if fact)}"


def _scl(path: Path) -> dict[str, Any]:
    root = document.load(path).root
    ext_refs = list(root.iter("{*}ExtRef"))
    return {
        "kind": "scl",
        "edition": "".join(attribute(root, part) for part in ("version", "revision", "release"))
        or "2003",
        "ieds": [attribute(ied, "name") for ied in children(root, "IED")],
        "goose_controls": sum(1 for _ in root.iter("{*}GSEControl")),
        "sv_controls": sum(1 for _ in root.iter("{*}SampledValueControl")),
        "extrefs": len(ext_refs),
        "extrefs_unbound": sum(not is_bound(ext_ref) for ext_ref in ext_refs),
    }


def as_lines(found: dict[str, Any]) -> Iterator[str]:
    """Channels are numbered as --map takes them."""
    for key, value in found.items():
        if key in _LISTS:
            yield f"{key.replace('_', ' ')}: {len(value)}"
            for n, entry in enumerate(value):
                if isinstance(entry, dict):
                    entry = ", ".join(
                        f"{k} {f'{v:04X}' if k == 'appid' else v}" for k, v in entry.items()
                    )
                unit = _channel(found, n) if key == "analog_names" else ""
                yield _printable(f"{n + 1:5} {entry}{unit}")
        elif not key.startswith("analog_"):
            yield _printable(f"{key.replace('_', ' ')}: {value}")


def _printable(line: str) -> str:
    """A name from a file must not steer the terminal."""
    return "".join(letter if letter.isprintable() else "?" for letter in line)
