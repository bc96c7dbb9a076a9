"""Following an ExtRef to the control block, and the place in its data set, that feeds it."""

from dataclasses import dataclass

from scl.controls import ControlBlock, control_blocks
from scl.document import Element, SclError, attribute
from scl.model import Node, NodeName, Substation, path_of
from scl.templates import Attribute

_QUALITY, _TIME = "Quality", "Timestamp"


@dataclass(frozen=True)
class Source:
    """`position` and `quality_position` count the data set's basic values, structures unfolded."""

    control: ControlBlock
    node: Node
    data: Attribute
    position: int
    quality_position: int | None


def is_bound(ext_ref: Element) -> bool:
    return bool(attribute(ext_ref, "iedName"))


def basic_values(control: ControlBlock) -> list[tuple[Node, Attribute]]:
    return [(member.node, leaf) for member in control.members for leaf in member.data.leaves()]


class Bindings:
    def __init__(self, substation: Substation) -> None:
        self._substation = substation
        self._controls: dict[str, list[ControlBlock]] = {}

    def controls_of(self, device: str) -> list[ControlBlock]:
        if device not in self._controls:
            found = control_blocks(self._substation, self._substation.devices[device])
            self._controls[device] = list(found)
        return self._controls[device]

    def source_of(self, ext_ref: Element, own_device: str) -> Source:
        """Edition 1 names no control block, so every data set that fits is searched."""
        error = self._substation.document.error
        device = attribute(ext_ref, "iedName")
        device = own_device if device == "@" else device
        if device not in self._substation.devices:
            known = ", ".join(list(self._substation.devices)[:12])
            raise SclError(error(ext_ref, f"there is no IED {device!r}; name one of: {known}"))
        name, path = NodeName.referred_to_by(ext_ref), path_of(ext_ref)
        wanted = attribute(ext_ref, "srcCBName")
        wanted_ld = attribute(ext_ref, "srcLDInst", name.ld_inst)
        candidates = [
            control
            for control in self.controls_of(device)
            if not wanted or (control.name, control.node.name.ld_inst) == (wanted, wanted_ld)
        ]
        if wanted and not candidates:
            message = f"{device} has no control block {wanted_ld}/{wanted}; correct srcCBName"
            raise SclError(error(ext_ref, message))
        for control in candidates:
            if (wanted or attribute(control.element, "datSet")) and (
                source := _find(control, name, path)
            ):
                return source
        message = f"{device} does not publish {name}.{path}{wanted and f' in {wanted}'}"
        raise SclError(error(ext_ref, f"{message}; correct this ExtRef, or add it to the data set"))


def _find(control: ControlBlock, name: NodeName, path: str) -> Source | None:
    values = [
        (n, node, v) for n, (node, v) in enumerate(basic_values(control)) if node.name == name
    ]
    within = [found for found in values if not path or f"{found[2].path}.".startswith(f"{path}.")]
    if not within:
        return None
    # A reference to a whole object means its value, not its quality or time.
    position, node, data = min(within, key=lambda found: found[2].basic_type in (_QUALITY, _TIME))
    qualities = (
        n
        for n, _, value in values
        if value.basic_type == _QUALITY and data.path.startswith(value.path.removesuffix("q"))
    )
    return Source(control, node, data, position, next(qualities, None))
