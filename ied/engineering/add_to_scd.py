"""Adding our relay to a user's SCD, bound to the merging units and GOOSE that are in it."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from importlib.metadata import version
from typing import NoReturn

from ied import names
from ied.engineering import loader
from ied.engineering.overrides import Overrides
from ied.engineering.relay_model import RelayModel
from logic.nameplate import End, Nameplate, Site, Topology
from scl.bindings import Bindings, basic_values
from scl.controls import ControlBlock
from scl.document import SclError, descend, parse, text_of
from scl.model import Node, Substation
from scl.splice import spliced
from scl.templates import Attribute
from scl.writer import VENDOR, Origin, Reference, Scd

_SENSORS = {"I": "TCTR", "V": "TVTR"}
_NEUTRAL = re.compile(r"[IUV]\d*N|N$|neut", re.I)


@dataclass(frozen=True)
class Wishes:
    """Units and breakers go in the order of the circuits. A `far_name` adds that relay too."""

    name: str
    end: End = End.M
    units: Sequence[str] = ()
    far_units: Sequence[str] = ()
    breakers: Sequence[str] = ()
    binds: Sequence[str] = ()
    far_name: str | None = None


class Adoption:
    """`origins` says, for each relay added, what each input was bound to."""

    def __init__(self, raw: bytes, file: str) -> None:
        self._raw, self._file = raw, file
        self._substation = Substation(parse(raw, file))
        bindings = Bindings(self._substation)
        self._blocks = [b for name in self._substation.devices for b in bindings.controls_of(name)]
        self._channels: dict[tuple[Site, str], list[Origin]] = {}
        self.origins: dict[str, dict[str, Origin]] = {}

    def _fail(self, message: str) -> NoReturn:
        raise SclError(f"{self._file}: {message}")

    @property
    def suggested_hz(self) -> int | None:
        """Where a stream's rate in seconds belongs to one frequency only."""
        with suppress(SclError):
            rates = {
                b.rate_hz(50)
                for b in self._blocks
                if not b.is_goose and b.rate_hz(50) == b.rate_hz(60)
            }
            return 50 if rates & {4000, 12800} else None
        return None

    def add(self, plate: Nameplate, wishes: Wishes) -> bytes:
        ends = {wishes.end: wishes.name} | (
            {End(1 - wishes.end): wishes.far_name} if wishes.far_name else {}
        )
        for name in ends.values():
            if name in self._substation.devices or not re.fullmatch(
                r"[A-Za-z]\w{0,31}", name, re.A
            ):
                self._fail(
                    f"an IED cannot be named {name!r} here; "
                    "give a new --name of letters, digits and _"
                )
        if plate.topology == Topology.BUS and (wishes.far_name or wishes.far_units):
            self._fail("a bus has no far end; leave out --far-unit and --far-name")
        units = wishes.units or [self._only_unit()]
        for end, its_units in ((wishes.end, units), (End(1 - wishes.end), wishes.far_units)):
            if len(its_units) > plate.circuits:
                self._fail(
                    f"a {plate.topology} takes {plate.circuits} units at an end; "
                    "give fewer, and --bind the rest"
                )
            for circuit, unit in enumerate(its_units, 1):
                for quantity in "IV":
                    self._channels[Site(plate, end, circuit), quantity] = self._phases(
                        unit, quantity
                    )

        scd = Scd("", version("vied"), f"{VENDOR}_{wishes.name}", set(self._addresses()))
        relays = {name: RelayModel(scd, name, plate, end) for end, name in ends.items()}
        for (name, relay), peer in zip(relays.items(), reversed(relays.values()), strict=True):
            origins = self.origins[name] = self._analog(relay) | (
                relay.signals_from(peer) if peer is not relay else {}
            )
            if name == wishes.name:
                origins |= dict(self._stated(relay, wishes))
            relay.bind(origins)
        for relay in relays.values():
            relay.publish_starts()
        for relay in relays.values():
            relay.publish_commands()
        result = spliced(self._raw, self._file, scd.root, self._network_of(self._find(units[0])[0]))
        for name in relays:
            try:
                loader.load_relay(Substation(parse(result, self._file)), name, Overrides())
            except SclError as error:
                self._fail(error.finding.message if error.finding else str(error))
        return result

    def _only_unit(self) -> str:
        units = list(
            dict.fromkeys(block.device.name for block in self._blocks if not block.is_goose)
        )
        if len(units) != 1:
            remedy = (
                f"choose with --unit from {', '.join(units)}"
                if units
                else "'vied learn' describes one from a capture"
            )
            self._fail(f"has {len(units)} merging units; {remedy}")
        return units[0]

    def _find(self, unit: str) -> list[ControlBlock]:
        """By the IED's name, IED/BLOCK, or the svID."""
        streams = [block for block in self._blocks if not block.is_goose]
        found = [
            b for b in streams if unit in (b.device.name, f"{b.device.name}/{b.name}", b.identifier)
        ]
        if not found:
            known = ", ".join(f"{block.device.name}/{block.name}" for block in streams[:12])
            self._fail(f"has no merging unit {unit!r}; give one of {known}")
        return found

    def _phases(self, unit: str, quantity: str) -> list[Origin]:
        """The first three channels of that kind, neutrals aside, of its first stream with any."""
        for block in self._find(unit):
            found = [
                _origin(block, node, value)
                for node, value in basic_values(block)
                if node.name.ln_class == _SENSORS[quantity]
                and value.basic_type != "Quality"
                and not _NEUTRAL.search(node.name.prefix)
            ]
            if len(found) >= len(names.PHASE_LETTERS):
                return found[: len(names.PHASE_LETTERS)]
        return []

    def _analog(self, relay: RelayModel) -> dict[str, Origin]:
        origins = {}
        for address, _, site, quantity, phase in names.analog_inputs(relay.sites):
            # The circuits of one end share a bus, so any of their units can give its voltage.
            sites = [
                site,
                *(other._replace(end=site.end) for other in relay.sites if quantity == "V"),
            ]
            if channels := next(
                filter(None, (self._channels.get((its, quantity)) for its in sites)), None
            ):
                origins[address] = channels[phase]
        return origins

    def _published(self) -> Iterator[tuple[Attribute, Origin]]:
        for block in self._blocks:
            with suppress(SclError):
                yield from [
                    (value, _origin(block, node, value)) for node, value in basic_values(block)
                ]

    def _stated(self, relay: RelayModel, wishes: Wishes) -> Iterator[tuple[str, Origin]]:
        for site, breaker in zip(relay.sites, wishes.breakers, strict=False):
            positions = [its for value, its in self._published() if value.basic_type == "Dbpos"]
            found = [
                its
                for its in positions
                if breaker == its.device or described(its).startswith(breaker + ".")
            ]
            found = [its for its in found if its.data.node.ln_class == "XCBR"] or found
            if not found:
                known = (
                    ", ".join(described(its).partition(".")[0] for its in positions[:12]) or "none"
                )
                self._fail(f"{breaker!r} publishes no breaker position; those that do: {known}")
            yield names.breaker_input(site), found[0]
        inputs = [its.address for its in names.every_analog_input(relay.sites)]
        inputs += names.binary_inputs(relay.sites)
        for bind in wishes.binds:
            address, _, source = (part.strip() for part in bind.partition("="))
            if address not in inputs:
                self._fail(
                    f"--bind {bind}: the relay has no such input; it has {', '.join(inputs[:24])}"
                )
            origins = (
                its
                for value, its in self._published()
                if value.basic_type not in ("Quality", "Timestamp")
            )
            if not (
                origin := next(
                    (o for o in origins if f"{described(o)}.".startswith(source + ".")), None
                )
            ):
                self._fail(f"--bind {bind}: nothing publishes that; write it as IED/LD/NODE.OBJECT")
            yield address, origin

    def _addresses(self) -> Iterator[object]:
        for part in self._substation.document.root.iter("{*}P"):
            with suppress(ValueError):
                if part.get("type") == "MAC-Address":
                    yield bytes.fromhex(re.sub("[-:]", "", text_of(part)))
                elif part.get("type") == "APPID":
                    yield int(text_of(part), 16)

    def _network_of(self, block: ControlBlock) -> int | None:
        networks = descend(self._substation.document.root, "Communication/SubNetwork")
        ancestors = list(block.communication.iterancestors())
        return next((n for n, network in enumerate(networks) if network in ancestors), None)


def _origin(block: ControlBlock, node: Node, value: Attribute) -> Origin:
    data_object, _, data_attribute = value.path.partition(".")
    return Origin(
        block.device.name,
        Reference(node.name, data_object, data_attribute),
        "GOOSE" if block.is_goose else "SMV",
        block.node.name.ld_inst,
        block.name,
        f"{block.node.device_name}/LLN0.{block.name}",
    )


def described(origin: Origin) -> str:
    """As --bind takes it."""
    return (
        f"{origin.device}/{origin.data.node}.{origin.data.data_object}.{origin.data.data_attribute}"
    )
