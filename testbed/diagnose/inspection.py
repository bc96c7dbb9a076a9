"""What a file holds, whatever its name: a capture, SCL or a COMTRADE record."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from processbus.capture import is_capture
from records import reader
from records.record import RecordError
from records.text import decode
from scl import document
from scl.bindings import is_bound
from scl.document import attribute, children
from testbed.diagnose import survey


def inspect(path: Path, encoding: str | None) -> tuple[dict[str, Any], list[str]]:
    """With any warnings."""
    if is_capture(path):
        heard = survey.of_capture(path)
        lists = {
            name: [its.as_json() for its in getattr(heard, name)]
            for name in ("streams", "publishers")
        }
        return {"kind": "capture", **lists, "malformed_frames": heard.malformed}, []
    try:
        with path.open("rb") as file:
            head = decode(file.read(400), "latin-1")
    except OSError as error:
        raise RecordError(f"{path}: {error.strerror}; check the path") from None
    if re.match(r"(ï»¿)?[\s\0]*<", head):
        return _scl(path), []
    record, (stated, *_) = reader.read(path, encoding), reader.read_parts(path, encoding)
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
        "digital_names": stated.digitals,
        "station": stated.station,
        "device": stated.device,
        "start": stated.start and stated.start.isoformat(),
        "rates": stated.rates,
        "duration_s": round(float(record.times_s[-1]), 6),
    }, record.warnings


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
        if key in ("streams", "publishers", "ieds", "analog_names", "digital_names"):
            yield f"{key.replace('_', ' ')}: {len(value)}"
            for n, entry in enumerate(value):
                if isinstance(entry, dict):
                    entry = ", ".join(
                        f"{k} {f'{v:04X}' if k == 'appid' else v}" for k, v in entry.items()
                    )
                unit = f" [{found['analog_units'][n]}]" if key == "analog_names" else ""
                yield _printable(f"{n + 1:5} {entry}{unit}")
        elif key != "analog_units":
            yield _printable(f"{key.replace('_', ' ')}: {value}")


def _printable(line: str) -> str:
    """A name from a file must not steer the terminal."""
    return "".join(letter if letter.isprintable() else "?" for letter in line)
