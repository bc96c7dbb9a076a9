"""Mistakes that any SCL file can have, whoever's devices it describes."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

from scl import references
from scl.bindings import Bindings, is_bound
from scl.controls import ControlBlock
from scl.document import Finding, attribute, caught, children, name_of
from scl.model import Substation

_RANGES = {
    True: (bytes.fromhex("010CCD01"), (range(0x4000), range(0x8000, 0xC000))),
    False: (bytes.fromhex("010CCD04"), (range(0x4000, 0x8000),)),
}


def findings(substation: Substation) -> set[Finding]:
    bindings = Bindings(substation)
    controls = [block for name in substation.devices for block in bindings.controls_of(name)]
    found = {
        *repeated_names(substation),
        *missing_types(substation),
        *references.findings(substation),
        *addresses_without_control(substation, controls),
        *unresolved_inputs(substation, bindings),
    }
    sound = []
    for control in controls:
        mistakes = list(control_mistakes(control))
        found.update(mistakes)
        if not mistakes:
            sound.append(control)
    return found | {*unusual_addresses(sound), *shared_addresses(sound)}


def repeated_names(substation: Substation) -> Iterator[Finding]:
    error = substation.document.error
    for ied in children(substation.document.root, "IED"):
        name = attribute(ied, "name")
        if substation.devices[name].element is not ied:
            yield error(ied, f"a second IED is named {name!r}; give it a name of its own")


def missing_types(substation: Substation) -> Iterator[Finding]:
    for element in substation.document.root.iter("{*}*"):
        if name_of(element) in ("LN0", "LN", "DO", "SDO", "DA", "BDA"):
            yield from caught(partial(substation.templates.type_of, element))
            if attribute(element, "bType") == "Enum":
                for missing in caught(partial(substation.templates.ordinals, element)):
                    yield replace(missing, is_error=False)


def control_mistakes(control: ControlBlock) -> Iterator[Finding]:
    if not attribute(control.element, "datSet"):
        message = f"{control.reference} has no data set, so it sends nothing"
        yield control.substation.document.warning(control.element, message)
        return
    goose, stream = (
        ("retransmission_ms", "has_fixed_offsets"),
        ("asdus_per_frame", "optional_fields"),
    )
    for part in ("members", "addressing", "conf_rev", *(goose if control.is_goose else stream)):
        yield from caught(partial(getattr, control, part))


def addresses_without_control(
    substation: Substation, controls: list[ControlBlock]
) -> Iterator[Finding]:
    known = {(c.device.name, c.node.name.ld_inst, c.name) for c in controls}
    for key, element in substation.addresses.items():
        if key not in known:
            message = f"there is no control block {'/'.join(key)}; correct or remove this address"
            yield substation.document.warning(element, message)


def unresolved_inputs(substation: Substation, bindings: Bindings) -> Iterator[Finding]:
    for device in substation.devices.values():
        for ext_ref in filter(is_bound, device.ext_refs):
            # Inputs from within the device, or by report, need no GOOSE or SV control block.
            internal = attribute(ext_ref, "iedName") in ("@", device.name)
            if not internal and attribute(ext_ref, "serviceType") not in ("Report", "Poll"):
                yield from caught(partial(bindings.source_of, ext_ref, device.name))


def unusual_addresses(controls: list[ControlBlock]) -> Iterator[Finding]:
    for control in controls:
        prefix, appids = _RANGES[control.is_goose]
        mac, appid, *_ = control.addressing
        is_usual = control.routing or mac.startswith(prefix)
        if not is_usual or not any(appid in allowed for allowed in appids):
            yield control.substation.document.warning(
                control.communication,
                f"{control.reference} is outside the usual addresses, {prefix.hex('-').upper()}-… "
                f"and APPID {appids[0].start:04X} to {appids[0].stop - 1:04X}; "
                "other devices may refuse it",
            )


def shared_addresses(controls: list[ControlBlock]) -> Iterator[Finding]:
    first: dict[tuple[bool, int], ControlBlock] = {}
    streams: dict[tuple[bytes, int, str], ControlBlock] = {}
    for control in controls:
        document = control.substation.document
        mac, appid, *_ = control.addressing
        name = control.reference if control.is_goose else control.identifier
        if (twin := streams.setdefault((mac, appid, name), control)) is not control:
            message = f"{control.reference} cannot be told from {twin.reference} on the wire"
            yield document.error(control.communication, f"{message}; change its APPID or smvID")
        elif (other := first.setdefault((control.is_goose, appid), control)) is not control:
            message = f"{control.reference} shares APPID {appid:04X} with {other.reference}"
            yield document.warning(control.communication, f"{message}; give it one of its own")
