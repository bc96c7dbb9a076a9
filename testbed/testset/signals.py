"""Which members of a device's GOOSE a signal of the plan stands for."""

import difflib
import logging
import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

from goose.codec import Control
from goose.data import Shape, Tag
from ied import names, wire_formats
from ied.config import GooseOut, Published, RelayConfig
from ied.outputs import outputs_of
from logic.function import AnyFunction, Output
from logic.registry import FUNCTIONS
from logic.status import Direction
from processbus.ethernet import Address
from scl.bindings import basic_values
from scl.controls import DEFAULT_MAX_TIME_MS, ControlBlock, control_blocks
from scl.document import SclError, attribute
from scl.model import Node, Substation
from scl.templates import Attribute
from testbed.testset.plan import Mistake

log = logging.getLogger("vied")

TRIP = "trip"
_FIELDS = {"start": "start", "operate": "operate", "forward": "start", "reverse": "start"}
_DIRECTIONS = {"forward": int(Direction.FORWARD), "reverse": int(Direction.REVERSE)}
_DISCRETE = (Tag.BOOLEAN, Tag.INTEGER, Tag.UNSIGNED)
_PROBE_ADDRESS = Address(bytes.fromhex("010ccd0101ff"), 0x3FFF)


class Block(NamedTuple):
    """A GOOSE control block, as the SCL describes it."""

    ied: str
    control: Control
    shape: tuple[Shape, ...]
    max_time_ms: int

    @property
    def name(self) -> str:
        return self.control.gocb_ref


class Point(NamedTuple):
    """A basic value of a data set. It is on when it is `equals`, or else true or closed."""

    block: Block
    position: int
    quality_position: int | None
    equals: int | None = None


class Signal(NamedTuple):
    """On while any of its points is. `probes` publish, offline, what the SCL does not.

    A check of GOOSE itself has no points, and hears blocks as a `whole`.
    """

    points: tuple[Point, ...]
    probes: tuple[GooseOut, ...] = ()
    whole: tuple[Block, ...] = ()

    @property
    def blocks(self) -> list[Block]:
        return [*dict.fromkeys(point.block for point in self.points), *self.whole]


class Member(NamedTuple):
    block: ControlBlock
    position: int
    node: Node
    data: Attribute

    @property
    def reference(self) -> str:
        name = self.node.name
        return f"{self.node.device_name}/{name.prefix}{name.ln_class}{name.inst}.{self.data.path}"

    def point(self, equals: int | None = None) -> Point:
        qualities = (
            n
            for n, (node, data) in enumerate(basic_values(self.block))
            if node is self.node
            and data.basic_type == "Quality"
            and self.data.path.startswith(data.path.removesuffix("q"))
        )
        return Point(block_of(self.block), self.position, next(qualities, None), equals)


def block_of(block: ControlBlock) -> Block:
    shape = tuple(wire_formats.shape_of(member.data) for member in block.members)
    control = wire_formats.goose_control(block)
    return Block(block.device.name, control, shape, block.retransmission_ms[1])


def goose_blocks(substation: Substation, ied: str) -> list[ControlBlock]:
    """But for those that the SCL does not describe well enough to be heard."""
    usable = []
    for block in control_blocks(substation, substation.devices[ied]):
        if block.is_goose and attribute(block.element, "datSet"):
            with passed_over():
                block_of(block)
                usable.append(block)
    return usable


@contextmanager
def passed_over() -> Iterator[None]:
    """A vendor's file often has a flaw in a part that the plan does not need."""
    try:
        yield
    except SclError as error:
        log.warning(f"{error}; it is left out")


def members_of(substation: Substation, ied: str) -> list[Member]:
    """Those that can be on or off."""
    return [
        Member(block, position, node, data)
        for block in goose_blocks(substation, ied)
        for position, (node, data) in enumerate(basic_values(block))
        if wire_formats.shape_of(data) in _DISCRETE or data.basic_type == "Dbpos"
    ]


def trip_members(members: list[Member], circuit: int | None = None) -> list[Member]:
    """Tr of each PTRC; where a vendor sends none, their Op."""
    for path in ("Tr.general", "Op.general"):
        if found := _of_nodes(members, None, "PTRC", circuit, path):
            return [its for its in found if not its.node.name.prefix] or found
    return []


def find_signal(
    members: list[Member],
    ied: str,
    name: str,
    circuit: int | None = None,
    equals: int | None = None,
    relay: RelayConfig | None = None,
) -> Signal:
    """With `relay`, which runs in this process, a function's signal need not be published."""
    wanted = name.strip().lower()
    if wanted == TRIP:
        found = trip_members(members, circuit)
    elif named := _function_signals(relay).get(wanted):
        function, output = named
        equals = _DIRECTIONS.get(wanted.rpartition(".")[2])
        leaf = names.value_attribute(output) if equals is None else "dirGeneral"
        path = f"{output.data_object}.{leaf}"
        found = _of_nodes(members, function.prefix, function.ln_class, circuit, path)
        if relay and not found:
            return _probed(relay, function, output, path, circuit, equals)
        if not found:
            node = f"{function.prefix}{function.ln_class}{circuit or 1}"
            raise Mistake(
                f"{ied} does not publish {node}.{path}; "
                "add it to a GOOSE data set, or name a member by its reference"
            )
    else:
        found = _by_reference(members, wanted)
    if not found:
        known = [its.reference for its in members]
        known += [TRIP] * bool(trip_members(members))
        known += [key for key in _function_signals(relay) if relay]
        close = difflib.get_close_matches(name, known, 3) or known[:6]
        remedy = f"use {' or '.join(close)}" if close else "give it a GOOSE control block"
        of_circuit = f" for circuit {circuit}" if circuit else ""
        raise Mistake(f"{ied} has no signal {name!r}{of_circuit}; {remedy}")
    return Signal(tuple(member.point(equals) for member in found))


def _of_nodes(
    members: list[Member], prefix: str | None, ln_class: str, circuit: int | None, path: str
) -> list[Member]:
    """Each node's once, from the first block that has it."""
    found: dict[Node, Member] = {}
    for member in members:
        node = member.node.name
        fits = (node.ln_class, member.data.path) == (ln_class, path)
        if fits and prefix in (None, node.prefix) and (not circuit or node.inst == str(circuit)):
            found.setdefault(member.node, member)
    return list(found.values())


def _function_signals(relay: RelayConfig | None) -> dict[str, tuple[AnyFunction, Output]]:
    functions = dict.fromkeys(f for _, f in outputs_of(relay)) if relay else FUNCTIONS
    return {
        f"{function.name}.{word}".lower(): (function, output)
        for function in functions
        for word, output in _words(function)
    }


def _words(function: AnyFunction) -> Iterator[tuple[str, Output]]:
    for word, field in _FIELDS.items():
        output = next((its for its in function.outputs if its.field == field), None)
        if output and (word not in _DIRECTIONS or output.cdc == "ACD"):
            yield word, output
    if function.sends:
        yield "send", function.sends[0]


def _probed(
    relay: RelayConfig,
    function: AnyFunction,
    output: Output,
    path: str,
    circuit: int | None,
    equals: int | None,
) -> Signal:
    circuits = [n for n, its in outputs_of(relay) if its is function and circuit in (None, n)]
    if not circuits:
        raise Mistake(f"{relay.name} has no {function.name} for circuit {circuit}; leave it out")
    data = Attribute(path, "BOOLEAN" if equals is None else "Enum")
    name = f"{relay.name}/{function.name}.{path}{circuit or ''}"
    control = Control(_PROBE_ADDRESS, name, name, None, 1)
    members = [Published(data, n, function, {output.data_object: output}) for n in circuits]
    shape = (wire_formats.shape_of(data),) * len(members)
    block = Block(relay.name, control, shape, DEFAULT_MAX_TIME_MS)
    points = tuple(Point(block, n, None, equals) for n in range(len(members)))
    return Signal(points, (GooseOut(control, block.max_time_ms, block.max_time_ms, members),))


def _by_reference(members: list[Member], wanted: str) -> list[Member]:
    """In dots or in MMS's dollars. The logical device and the attribute may be left out."""
    wanted = re.sub(r"\$(st|mx)\$", ".", wanted).replace("$", ".")
    wanted = re.sub(r" *\[(st|mx)\]$", "", wanted)
    found: dict[str, Member] = {}
    for member in members:
        whole = member.reference.lower()
        node_on = whole.partition("/")[2]
        spellings = (whole, f"{member.node.name.ld_inst.lower()}/{node_on}", node_on)
        if any(its in (wanted, f"{wanted}.general", f"{wanted}.stval") for its in spellings):
            found.setdefault(member.reference, member)
    if len(found) > 1:
        raise Mistake(f"it may be {' or '.join(list(found)[:4])}; write one of them in full")
    return list(found.values())
