"""Which LGOS or LSVS node supervises which subscription."""

import re
from collections.abc import Callable, Iterator

from ied.config import RelayConfig
from scl.document import Document, Finding, text_of
from scl.model import Device, NodeName

POINTERS = {"LSVS": "SvCBRef.setSrcRef", "LGOS": "GoCBRef.setSrcRef"}


def subscribed(config: RelayConfig, ln_class: str) -> list[str]:
    """The control blocks' object references, in the order of the relay's subscriptions."""
    if ln_class == "LSVS":
        return [dotted(its.reference) for its in config.streams]
    return [dotted(its.control.gocb_ref) for its in config.subscriptions]


def dotted(reference: str) -> str:
    return re.sub(r"[$.](?:GO|MS)[$.]|\$", ".", reference)


def _stated(device: Device, ln_class: str) -> dict[NodeName, str]:
    values = {
        n: its.value(POINTERS[ln_class])
        for n, its in device.nodes.items()
        if n.ln_class == ln_class
    }
    return {node: "" if val is None else dotted(text_of(val)) for node, val in values.items()}


def supervisors(device: Device, config: RelayConfig, ln_class: str) -> dict[NodeName, int | None]:
    """For each node of that class, the number of its subscription.

    The bindings say what is subscribed to. A node's own text only says which it would like.
    """
    stated, free = _stated(device, ln_class), dict(enumerate(subscribed(config, ln_class)))
    found: dict[NodeName, int | None] = dict.fromkeys(stated)
    claims: tuple[Callable[[str, str], bool], ...] = (
        lambda text, block: text == block,
        lambda text, block: text.partition("/")[2] == block.partition("/")[2],  # a renamed IED
        lambda text, _: not text,
        lambda *_: True,
    )
    for fits in claims:
        for node in (node for node in stated if found[node] is None):
            number = next((n for n, block in free.items() if fits(stated[node], block)), None)
            if number is not None:
                found[node] = number
                del free[number]
    return found


def findings(document: Document, device: Device, config: RelayConfig) -> Iterator[Finding]:
    for ln_class, pointer in POINTERS.items():
        blocks, found = subscribed(config, ln_class), supervisors(device, config, ln_class)
        for node, text in _stated(device, ln_class).items():
            block = "" if (number := found[node]) is None else blocks[number]
            if text and text != block and (at := device.nodes[node].value(pointer)) is not None:
                message = f"{node} names {text[:130]}, but supervises {block or 'nothing'}"
                yield document.warning(at, f"{message}; correct this text, or the ExtRefs")
        for number, block in enumerate(blocks) if found else ():
            if number not in found.values():
                message = f"no {ln_class} of {device.name} is left to supervise {block}; add one"
                yield document.warning(device.element, message)
