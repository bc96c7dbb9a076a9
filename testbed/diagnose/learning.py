"""SCL for merging units that have none, from a capture of their streams."""

import re
from collections.abc import Iterator
from pathlib import Path

from ied.engineering.design import add_sensors, new_scd
from records.record import RecordError
from scl.controls import Addressing
from scl.writer import Ied
from testbed.diagnose import survey

# The wire does not say which channels are currents. These are the usual layouts, by their size.
_USUAL_CURRENTS = {4: 4, 8: 4, 9: 6, 12: 8, 16: 12}


def learn(capture: Path, currents: int | None) -> tuple[bytes, list[str]]:
    """The file, and a line on each stream. Currents are taken to come before voltages."""
    streams = [its for its in survey.of_capture(capture).streams if its.channels]
    if not streams:
        raise RecordError(f"{capture}: has no SV streams; capture on the process bus's interface")
    scd, said = new_scd(capture.stem), []
    unique = {(its.address, its.first.sv_id): its for its in streams}.values()
    for stream, name in zip(unique, _names([its.first.sv_id for its in unique]), strict=True):
        count = _USUAL_CURRENTS.get(stream.channels) if currents is None else currents
        sv_id = stream.first.sv_id
        if count is None or count > stream.channels or not sv_id.isprintable():
            raise RecordError(
                f"{capture}: {sv_id!r} has {stream.channels} channels; "
                "say how many are currents with --currents"
            )
        unit = Ied(scd, name, "merging-unit", "MU01", "Learnt from a capture")
        members = add_sensors(unit, "I", [""] * count) + add_sensors(
            unit, "V", [""] * (stream.channels - count)
        )
        address = stream.address
        unit.add_sampled_values(
            sv_id, members, Addressing(address.mac, address.appid, address.vlan, address.priority),
            confRev=str(stream.conf_rev), smpRate=str(stream.rate_hz), smpMod="SmpPerSec",
            nofASDU=str(stream.asdus_per_frame),
        )  # fmt: skip
        layout = f"F{stream.rate_hz}S{stream.asdus_per_frame}I{count}U{stream.channels - count}"
        said.append(
            f"{name}: {sv_id} at {address}, taken as {layout} with counts of 1 mA and 10 mV"
        )
    return scd.to_bytes(), said


def _names(sv_ids: list[str]) -> Iterator[str]:
    for n, sv_id in enumerate(sv_ids, 1):
        yield f"MU{n}_{re.sub('[^0-9A-Za-z_]', '_', sv_id)}"[:32]
