"""The streams and breakers that another vendor's relay subscribes to, and names for them."""

import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from itertools import groupby
from typing import Any

from ied import wire_formats
from notation import quantities
from scl.bindings import Bindings, basic_values, is_bound
from scl.controls import ControlBlock, control_blocks
from scl.document import SclError, attribute, text_of
from scl.model import Device, Substation
from scl.writer import VENDOR
from testbed.equipment.devices import Breaker, Equipment, MergingUnit, Sensor
from testbed.testset.plan import Mistake, within
from testbed.testset.signals import passed_over

_QUANTITIES = {"TCTR": "I", "TVTR": "V"}
_INPUT = re.compile(r"(\w+)_(?:([IV])([ABCN]?)|(CB))")


def publisher_of(substation: Substation, reference: str) -> Device:
    name = reference.partition("/")[0]
    devices = substation.devices.values()
    return next(d for d in devices if any(n.device_name == name for n in d.nodes.values()))


def subscribed(substation: Substation, ieds: Iterable[str]) -> list[ControlBlock]:
    """The streams and the breakers' GOOSE, but for what these devices publish themselves."""
    bindings, ieds = Bindings(substation), list(ieds)
    blocks = []
    for ied in ieds:
        for ext_ref in filter(is_bound, substation.devices[ied].ext_refs):
            if (
                attribute(ext_ref, "iedName") not in ("@", *ieds)
                and attribute(ext_ref, "serviceType", "SMV").upper() in ("SMV", "GOOSE")
                and attribute(ext_ref, "lnClass") in (*_QUANTITIES, "XCBR")
            ):
                with passed_over():
                    blocks.append(bindings.source_of(ext_ref, ied).control)
    return [block for block in dict.fromkeys(blocks) if not block.is_goose or _has_position(block)]


def _has_position(block: ControlBlock) -> bool:
    return any(data.basic_type == "Dbpos" for _, data in basic_values(block))


def _is_ours(block: ControlBlock) -> bool:
    return block.device.element.get("manufacturer") == VENDOR


def ratings_in(substation: Substation, ieds: Iterable[str]) -> dict[str, Any]:
    """Vendors' tools leave a default in VRtg and ARtg, so only our own units are believed."""
    found: dict[str, Any] = {}
    for block in (its for its in subscribed(substation, ieds) if not its.is_goose):
        for node, _, _ in wire_formats.channels(block):
            for key, name, factor in (
                ("frequency_hz", "HzRtg", 1),
                ("kv", "VRtg", 1e-3),
                ("rated_current_a", "ARtg", 1),
            ):
                stated = node.value(f"{name}.setMag.f") if _is_ours(block) else None
                if stated is not None:
                    with within("station"):
                        found.setdefault(key, quantities.number(text_of(stated)) * factor)
    return found | {key: round(found[key]) for key in found.keys() & {"frequency_hz"}}


def default_inputs(blocks: Iterable[ControlBlock]) -> dict[str, str]:
    """Sets of three phases in the order of the streams: M, N, and then S3 and so on."""
    inputs: dict[str, str] = {}
    counts = dict.fromkeys(("I", "V", "CB"), 0)

    def add(kind: str, source: str) -> None:
        counts[kind] += 1
        site = {1: "M", 2: "N"}.get(counts[kind], f"S{counts[kind]}")
        inputs[f"{site}_{kind}"] = source

    for block in (its for its in blocks if not _is_ours(its)):
        if block.is_goose:
            add("CB", _name_of(block))
        else:
            for quantity, first in _sets_in(block):
                add(quantity, f"{_name_of(block)}:{first + 1}")
    return inputs


def _name_of(block: ControlBlock) -> str:
    alike = [
        b for b in control_blocks(block.substation, block.device) if b.is_goose == block.is_goose
    ]
    return block.device.name if len(alike) == 1 else block.reference


def _sets_in(block: ControlBlock) -> Iterator[tuple[str, int]]:
    """Each set's quantity and first channel. As in 9-2LE, a fourth channel is the neutral."""
    kinds = [_QUANTITIES.get(node.name.ln_class, "") for node, _, _ in wire_formats.channels(block)]
    first = 0
    for quantity, run in groupby(kinds):
        count = len(list(run))
        for start in (
            range(first, first + count - 2, 4 if count % 4 == 0 else 3) if quantity else ()
        ):
            yield quantity, start
        first += count


def extended(
    own: Equipment, substation: Substation, ieds: list[str], inputs: Mapping[str, str], hz: int
) -> Equipment:
    """Our relays' equipment, with what these devices need and what `inputs` names."""
    units = {unit.format: unit for unit in own.units}
    breakers = {breaker.control.gocb_ref: breaker for breaker in own.breakers}

    def unit_for(block: ControlBlock) -> MergingUnit:
        stream = wire_formats.stream_format(block, hz)
        sensors = [
            Sensor(
                attribute(node.element, "desc") if _is_ours(block) else "",
                _QUANTITIES.get(node.name.ln_class, ""),
                scale,
                offset,
            )
            for node, scale, offset in wire_formats.channels(block)
        ]
        return units.setdefault(stream, MergingUnit(block.device.name, stream, sensors))

    def breaker_for(block: ControlBlock, name: str) -> Breaker:
        members = [member.data for member in block.members]
        control = wire_formats.goose_control(block)
        return Breaker(name, control, block.retransmission_ms, members, [])

    new = []
    for block in subscribed(substation, ieds):
        if block.is_goose and block.reference not in breakers:
            breakers[block.reference] = breaker_for(block, block.device.name)
            new.append(block)
        elif not block.is_goose and wire_formats.stream_format(block, hz) not in units:
            unit_for(block)
            new.append(block)

    for key, source in (inputs or ({} if own.units else default_inputs(new))).items():
        with within("inputs", key):
            if not (found := _INPUT.fullmatch(key.strip().upper())):
                raise Mistake("name an input like M_I, M_VA or M_CB")
            site, quantity, phase, is_breaker = found.groups()
            name, _, number = source.rpartition(":") if ":" in source else (source, "", "")
            block = _block_named(substation, name.strip(), bool(is_breaker))
            if is_breaker:
                breakers[block.reference] = breaker_for(block, found[0])
            else:
                _label(unit_for(block), block, f"{site}_{quantity}", phase, number.strip())
    return Equipment(own.relays, list(units.values()), list(breakers.values()))


def _block_named(substation: Substation, name: str, is_goose: bool) -> ControlBlock:
    blocks = [
        block
        for device in substation.devices.values()
        for block in control_blocks(substation, device)
        if block.is_goose == is_goose and attribute(block.element, "datSet")
    ]
    found = [
        block
        for block in blocks
        if name.lower() in map(str.lower, (block.device.name, block.reference, block.identifier))
        and (not is_goose or _has_position(block))
    ]
    if len(found) != 1:
        what = "GOOSE with a breaker's position" if is_goose else "stream"
        choices = ", ".join(_name_of(block) for block in (found or blocks)[:8])
        problem = f"more than one {what}" if found else f"no {what}"
        raise Mistake(f"{name!r} names {problem}; use one of: {choices or 'none in this SCL'}")
    return found[0]


def _label(unit: MergingUnit, block: ControlBlock, group: str, phase: str, number: str) -> None:
    quantity, sensors = group[-1], unit.sensors
    fitting = [n + 1 for n, sensor in enumerate(sensors) if sensor.quantity == quantity]
    first = int(number) if number.isdecimal() else 0 if number else next(iter(fitting), 0)
    letters = phase or "ABC"
    if any(first + n not in fitting for n in range(len(letters))):
        what = "currents" if quantity == "I" else "voltages"
        channels = ", ".join(map(str, fitting)) or "none"
        raise Mistake(f"{_name_of(block)} has its {what} in channels {channels}; choose from those")
    has_neutral = len(fitting) % 4 == 0 and first + 3 in fitting
    if not phase and has_neutral and (quantity, first - 1) in _sets_in(block):
        letters += "N"
    for n, letter in enumerate(letters, first - 1):
        sensors[n] = sensors[n]._replace(label=group + letter)


def likely_streams(substation: Substation, ied: str) -> list[ControlBlock]:
    """For a device that subscribes to none: the first with currents, and with voltages."""
    found: dict[str, ControlBlock] = {}
    for device in (device for name, device in substation.devices.items() if name != ied):
        for block in control_blocks(substation, device):
            with suppress(SclError):
                for quantity, _ in () if block.is_goose else _sets_in(block):
                    found.setdefault(quantity, block)
    return list(dict.fromkeys(found.values()))
