"""The merging units and breakers of an SCL file, as a test set must play them."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple, cast

from goose.codec import Control
from ied import names, wire_formats
from ied.config import BinaryInput, GooseIn, RelayConfig
from ied.engineering import loader
from ied.engineering.design import design
from ied.engineering.overrides import Overrides
from logic.breaker import BREAKER
from logic.nameplate import End, Nameplate, Topology
from logic.registry import FUNCTIONS
from logic.system import SYSTEM, SystemSettings
from scl.bindings import Bindings, is_bound
from scl.controls import ControlBlock, control_blocks
from scl.document import attribute, parse
from scl.model import Substation
from scl.templates import Attribute
from scl.writer import VENDOR
from sv_subscriber.codec import StreamFormat
from testbed import documents
from testbed.documents import DocumentError
from testbed.equipment.damage import Damage

_QUANTITIES = {"TCTR": "I", "TVTR": "V"}
# How the intAddr of a breaker's input begins. One that ends in .A, .B or .C is for that pole.
OPENING, CLOSING, BACKING_UP = ("Trip", "Retrip", "Open"), "Close", "Backup"


class Sensor(NamedTuple):
    """One channel of a stream. `label` is its name in a record, such as M_IA."""

    label: str
    quantity: str
    scale: float
    offset: float


class MergingUnit(NamedTuple):
    name: str
    format: StreamFormat
    sensors: list[Sensor]
    damage: Damage | None = None


class Breaker(NamedTuple):
    """`trips` holds all its commands. `poles` names those basic values of its data set that are
    one pole's position."""

    name: str
    control: Control
    retransmission_ms: tuple[int, int]
    members: list[Attribute]
    trips: list[GooseIn]
    poles: tuple[tuple[int, str], ...] = ()


@dataclass(frozen=True)
class Equipment:
    relays: list[RelayConfig]
    units: list[MergingUnit]
    breakers: list[Breaker]

    @property
    def system(self) -> SystemSettings:
        return SystemSettings(**self.relays[0].sheets[0][SYSTEM])

    @property
    def quantities(self) -> dict[str, str]:
        """I or V, for each analogue input by its label."""
        return {s.label: s.quantity for unit in self.units for s in unit.sensors if s.label}

    @property
    def needed(self) -> list[str]:
        """The labels of the channels that some relay protects with."""
        sensors = {unit.format: unit.sensors for unit in self.units}
        read = (
            sensors[relay.streams[tap.stream].format][tap.channel].label
            for relay in self.relays
            for address, tap in relay.taps.items()
            if names.LINE_SIDE not in address
        )
        return list(dict.fromkeys(read))

    @property
    def has_line_side(self) -> bool:
        return any(names.LINE_SIDE in address for relay in self.relays for address in relay.taps)


def equipment_of(substation: Substation, overrides: Overrides) -> Equipment:
    """All the file's relays, and whatever else they subscribe to."""
    relays = loader.load_relays(substation, overrides)
    hz = relays[0].frequency_hz
    wanted = {its.reference for relay in relays for its in relay.streams}
    heard = {its.control.gocb_ref for relay in relays for its in relay.subscriptions}
    devices = {its.device for relay in relays for its in relay.streams}
    devices |= {its.device for relay in relays for its in relay.subscriptions}
    units, breakers = [], []
    for name, device in substation.devices.items():
        is_equipment = name in devices and all(name != relay.name for relay in relays)
        for block in control_blocks(substation, device) if is_equipment else ():
            if block.is_goose and block.reference in heard:
                label = _breaker_label(block.reference, relays) or name
                members = [member.data for member in block.members]
                control = wire_formats.goose_control(block)
                wiring = _commands(substation, name), _poles(block.reference, relays)
                breakers.append(Breaker(label, control, block.retransmission_ms, members, *wiring))
            elif not block.is_goose and block.reference in wanted:
                stream = wire_formats.stream_format(block, hz)
                units.append(MergingUnit(name, stream, _sensors(block, stream, relays)))
    return Equipment(relays, units, breakers)


def _breaker_label(gocb_ref: str, relays: list[RelayConfig]) -> str:
    """Another vendor's device goes by the breaker whose position it sends."""
    for relay in relays:
        end = cast(End, relay.sheets[0][SYSTEM]["end"])
        for goose in (its for its in relay.subscriptions if its.control.gocb_ref == gocb_ref):
            for site in names.sites(relay.topology, end, relay.circuits):
                if any(its.address == names.breaker_input(site) for its in goose.inputs):
                    return site.breaker
    return ""


def _poles(gocb_ref: str, relays: list[RelayConfig]) -> tuple[tuple[int, str], ...]:
    return tuple(
        (its.position, its.address[-1])
        for relay in relays
        for goose in relay.subscriptions
        if goose.control.gocb_ref == gocb_ref
        for its in goose.inputs
        if its.address[:-1].endswith(".CB")
    )


def _commands(substation: Substation, breaker: str) -> list[GooseIn]:
    """From its ExtRefs, whoever's relay they name."""
    bindings, found = Bindings(substation), dict[str, GooseIn]()
    for ext_ref in filter(is_bound, substation.devices[breaker].ext_refs):
        if (address := attribute(ext_ref, "intAddr")).startswith((*OPENING, CLOSING, BACKING_UP)):
            source = bindings.source_of(ext_ref, breaker)
            block = source.control
            shape = tuple(wire_formats.shape_of(member.data) for member in block.members)
            goose = GooseIn(block.device.name, wire_formats.goose_control(block), shape, [])
            binding = BinaryInput(address, source.position, source.quality_position)
            found.setdefault(block.reference, goose).inputs.append(binding)
    return list(found.values())


def _sensors(block: ControlBlock, stream: StreamFormat, relays: list[RelayConfig]) -> list[Sensor]:
    """Our merging units name their channels. Another vendor's go by the input they are bound to."""
    ours = block.device.element.get("manufacturer") == VENDOR
    bound = {}
    for relay in relays:
        end = cast(End, relay.sheets[0][SYSTEM]["end"])
        for analog in names.every_analog_input(names.sites(relay.topology, end, relay.circuits)):
            tap = relay.taps.get(analog.address)
            if tap and relay.streams[tap.stream].format == stream:
                bound[tap.channel] = analog.label
    return [
        Sensor(
            (attribute(node.element, "desc") if ours else "") or bound.get(n, ""),
            _QUANTITIES.get(node.name.ln_class, ""),
            scale,
            offset,
        )
        for n, (node, scale, offset) in enumerate(wire_formats.channels(block))
    ]


def station_for(plate: Nameplate, assignments: tuple[str, ...] = ()) -> Equipment:
    """What `vied new` makes of a nameplate."""
    return _station_for(plate, assignments, tuple(FUNCTIONS))


@lru_cache(64)
def _station_for(plate: Nameplate, assignments: tuple[str, ...], _functions: object) -> Equipment:
    overrides = Overrides.parse(assignments)
    # With no file to edit, the breakers are wired as the settings say that they are.
    wiring = {name for (_, f, name), value in overrides.values.items() if f is BREAKER and value}
    if wiring and plate.topology != Topology.BUS:
        plate = replace(plate, single_pole="single_pole" in wiring, reclose="closes" in wiring)
    return equipment_of(Substation(parse(design(plate), "new.scd")), overrides)


def damaged(equipment: Equipment, options: Iterable[str]) -> Equipment:
    """Each option is UNIT:KIND=VALUE,..., where the unit may be * for all."""
    units = list(equipment.units)
    for option in options:
        name, _, pairs = option.partition(":")
        chosen = [n for n, unit in enumerate(units) if name.strip() in ("*", unit.name)]
        if not chosen or "=" not in pairs:
            example = f"{units[0].name}:loss=0.01"
            raise DocumentError(
                f"--damage {option}: write it like {example}, for a unit of the file"
            )
        given = {
            key: value.strip()
            for key, _, value in (pair.partition("=") for pair in pairs.split(","))
        }
        for n in chosen:
            earlier = its.model_dump() if (its := units[n].damage) else {}
            units[n] = units[n]._replace(
                damage=documents.checked(Damage, earlier | given, f"--damage {option}")
            )
    return replace(equipment, units=units)
