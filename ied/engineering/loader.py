"""Reading a relay's configuration from SCL, and finding every mistake in it."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import NoReturn, cast

from ied import names, wire_formats
from ied.behaviour import DEVICE
from ied.config import (
    BinaryInput,
    Channel,
    GooseIn,
    GooseOut,
    Published,
    RelayConfig,
    StreamIn,
    Tap,
)
from ied.engineering import channel, supervision, unmet
from ied.engineering.overrides import Overrides
from ied.engineering.served import Served
from logic.bay import SettingSheet
from logic.breaker import BREAKER
from logic.function import AnyFunction
from logic.functions.trip import TRIP
from logic.nameplate import MAX_FEEDERS, MIN_FEEDERS, End, Nameplate, Site, Topology
from logic.registry import FUNCTIONS
from logic.samples import MIN_PER_CYCLE
from logic.settings import Setting, SettingError, Value
from logic.system import FEEDER, SYSTEM
from processbus.ethernet import REDUNDANCY_BYTES
from scl import check
from scl.bindings import Bindings, Source, is_bound
from scl.controls import ControlBlock, Member
from scl.document import Element, Finding, SclError, attribute, children, text_of, whole_number
from scl.model import Device, Node, Substation
from sv_subscriber.subscriber import MAX_STREAMS

_SENSOR_CLASSES = {"I": "TCTR", "V": "TVTR"}
_PLAIN_INPUT = re.compile(r"local\d+\.([IV][ABC]|CB)")
_USUAL_PER_CYCLE, _MOST_PER_CYCLE = 80, 128
_LONGEST_GO_ID = 129


def relay_names(substation: Substation) -> list[str]:
    devices = substation.devices.values()
    return [device.name for device in devices if device.private(names.FORMAT_PRIVATE) is not None]


def load_relays(substation: Substation, overrides: Overrides) -> list[RelayConfig]:
    if not (relays := relay_names(substation)):
        raise SclError(f"{substation.document.file}: has no vied relay; 'vied new' writes one")
    return channel.side_by_side([load_relay(substation, name, overrides) for name in relays])


def load_relay(substation: Substation, name: str, overrides: Overrides) -> RelayConfig:
    """Raises SclError with the first mistake."""
    relays = relay_names(substation)
    folded = {relay.casefold() for relay in relays}
    unknown = [its for its, _, _ in overrides.values if its and its.casefold() not in folded]
    for wanted in (name, *unknown):
        if wanted not in relays:
            remedy = f"name one of: {', '.join(relays)}" if relays else "'vied new' writes one"
            raise SclError(f"{substation.document.file}: has no vied relay {wanted!r}; {remedy}")
    loader = _Loader(substation, substation.devices[name])
    config = loader.load(overrides)
    if errors := sorted(finding for finding in loader.findings if finding.is_error):
        raise SclError(errors[0])
    return config


def findings(substation: Substation) -> list[Finding]:
    """Everything wrong with a file, in the order of its lines."""
    found = check.findings(substation)
    for name in relay_names(substation):
        loader = _Loader(substation, device := substation.devices[name])
        with loader.noting():
            config = loader.load(Overrides())
            # Where a binding is wrong, that is the mistake to name.
            if not any(finding.is_error for finding in loader.findings):
                found.update(supervision.findings(substation.document, device, config))
        found |= loader.findings | Served(substation, device).findings
    return sorted(found)


def _relay_rate_hz(streams: list[StreamIn], taps: dict[str, Tap], frequency_hz: int) -> int:
    """The slowest local stream's, if that suits the filters; other streams are resampled to it."""
    local = [
        streams[tap.stream].format.rate_hz for name, tap in taps.items() if name.startswith("local")
    ]
    per_cycle, rest = divmod(min(local, default=0), frequency_hz)
    suits = not rest and per_cycle % 4 == 0 and MIN_PER_CYCLE <= per_cycle <= _MOST_PER_CYCLE
    return frequency_hz * (per_cycle if suits else _USUAL_PER_CYCLE)


def _path_of(node: Node, setting: Setting) -> str:
    """The file's own type says where the value is: format 1 had other classes for some."""
    for path in names.SETTING_PATHS:
        if node.templates.declaration(node.element, f"{setting.scl_name}.{path}") is not None:
            return path
    return names.setting_class(setting, node.name.ln_class)[1]


def _stated(node: Node, setting: Setting, group: int) -> Element | None:
    """A number may stand at either path, as in a snippet from a file of the other format."""
    paths = [f"{setting.scl_name}.{path}" for path in names.SETTING_PATHS]
    # The node's own value goes before its type's.
    values = (read(path, group) for read in (node.own_value, node.value) for path in paths)
    return next((value for value in values if value is not None), None)


def _is_quality(ext_ref: Element) -> bool:
    return attribute(ext_ref, "daName") in ("q", "t")


def _next_input(
    ext_ref: Element, analog: dict[str, str], binary: dict[str, str], bound: set[str]
) -> str:
    """For an ExtRef that names none: the first free local input of its kind."""
    ln_class = attribute(ext_ref, "lnClass")
    fitting = [name for name, quantity in analog.items() if _SENSOR_CLASSES[quantity] == ln_class]
    fitting += [name for name, kind in binary.items() if (kind, ln_class) == ("Dbpos", "XCBR")]
    plain = (name for name in fitting if _PLAIN_INPUT.fullmatch(name))
    return next((name for name in plain if name not in bound), "")


def _expected_inputs(sites: list[Site], sheets: Sequence[SettingSheet]) -> list[str]:
    found = [its.address for its in names.analog_inputs(sites) if its.address.startswith("local")]
    for site, sheet in zip(sites, sheets, strict=True):
        if sheet.get(BREAKER, {}).get("closes"):
            found += [its.address for its in names.line_side_inputs([site])]
        if sheet.get(BREAKER, {}).get("single_pole"):
            found += [names.pole_input(site, pole) for pole in names.PHASE_LETTERS]
    return found


class _Loader:
    def __init__(self, substation: Substation, device: Device) -> None:
        self.findings: set[Finding] = set()
        self._substation, self._device = substation, device
        self._document = substation.document
        self._bindings = Bindings(substation)
        self._nodes: dict[Node, tuple[int, AnyFunction]] = {}
        self._streams: dict[ControlBlock, StreamIn] = {}
        self._taps: dict[str, Tap] = {}
        self._subscriptions: dict[ControlBlock, GooseIn] = {}

    @contextmanager
    def noting(self) -> Iterator[None]:
        """Carry on past a mistake, to find the next."""
        try:
            yield
        except SclError as error:
            self.findings.add(
                error.finding or self._document.error(self._device.element, str(error))
            )

    def _fail(self, at: Element, message: str) -> NoReturn:
        raise SclError(self._document.error(at, message))

    def load(self, overrides: Overrides) -> RelayConfig:
        topology = self._topology()
        count, active = self._setting_groups()
        sheets = self._sheets(topology, overrides, active)
        differ = any(val.get("sGroup") for val in self._device.element.iter("{*}Val"))
        groups = [
            self._sheets(topology, overrides, n + 1) if differ else sheets for n in range(count)
        ]
        for group in groups if differ else ():
            for sheet, in_force in zip(group, sheets, strict=True):
                sheet |= {function: its for function, its in in_force.items() if function.is_fixed}
        system = sheets[0][SYSTEM]
        frequency_hz = cast(int, system["frequency_hz"])
        sites = names.sites(topology, cast(End, system["end"]), len(sheets))
        self._inputs(sites, _expected_inputs(sites, sheets), frequency_hz)
        publications = []
        for block in self._bindings.controls_of(self._device.name):
            with self.noting():
                if block.is_goose and attribute(block.element, "datSet"):
                    self.findings.update(unmet.of_block(block, is_own=True))
                    members = [self._published(block, member) for member in block.members]
                    self._check_size(block)
                    control = wire_formats.goose_control(block)
                    publications.append(GooseOut(control, *block.retransmission_ms, members))
        if not any(member.function is TRIP for goose in publications for member in goose.members):
            self._warn(self._device.element, f"{self._device.name} publishes no trip (PTRC Tr)")
        self.findings.update(unmet.of_device(self._document, self._device))
        for node, (_, function) in self._nodes.items():
            self.findings.update(unmet.of_settings(self._document, node, function, count))
        routed, own = Channel(), self._bindings.controls_of(self._device.name)
        with self.noting():
            heard = list(self._streams), self._subscriptions
            routed = channel.channel_of(self._device, own, *heard, frequency_hz)
            self.findings.update(unmet.of_forwarding(own))
        streams = list(self._streams.values())
        return RelayConfig(
            self._device.name, topology, len(sheets), list(sheets),
            _relay_rate_hz(streams, self._taps, frequency_hz),
            streams, self._taps, list(self._subscriptions.values()), publications,
            sorted(finding for finding in self.findings if not finding.is_error),
            [list(group) for group in groups], active, routed,
        )  # fmt: skip

    def _warn(self, at: Element, message: str) -> None:
        self.findings.add(self._document.warning(at, message))

    def _check_size(self, block: ControlBlock) -> None:
        if len(block.identifier.encode()) > _LONGEST_GO_ID:
            block.fail(f"appID is longer than {_LONGEST_GO_ID} characters; shorten it")
        size, most = wire_formats.goose_payload_bytes(block), wire_formats.MTU_BYTES
        needs = f"data set {attribute(block.element, 'datSet')} of {block.name} needs {size} bytes"
        remedy = "move some members to another control block"
        if size > most:
            block.fail(f"{needs}, and a GOOSE frame holds {most}; {remedy}")
        if size > most - REDUNDANCY_BYTES:
            self._warn(block.element, f"{needs}, which leaves no room for PRP; {remedy}")

    def _topology(self) -> Topology:
        ied, stated = self._device.element, self._device.private(names.FORMAT_PRIVATE) or ""
        version = whole_number(self._document, ied, names.FORMAT_PRIVATE, stated, range(1, 1000))
        if version > names.FORMAT_VERSION:
            self._fail(ied, f"the relay is in format {version}, from a later release; upgrade vied")
        types = {names.relay_type(topology): topology for topology in Topology}
        if attribute(ied, "type") not in types:
            self._fail(ied, f"the IED's type is {ied.get('type')!r}; use {' or '.join(types)}")
        return types[attribute(ied, "type")]

    def _setting_groups(self) -> tuple[int, int]:
        """How many there are, and which is active."""
        for control in self._device.element.iter("{*}SettingControl"):
            stated = attribute(control, "numOfSGs", "1"), attribute(control, "actSG", "1")
            count = whole_number(self._document, control, "numOfSGs", stated[0], range(1, 17))
            return count, whole_number(
                self._document, control, "actSG", stated[1], range(1, count + 1)
            )
        return 1, 1

    def _device_settings(self) -> dict[str, Value]:
        values = {name: setting.default for name, setting in DEVICE.declared.items()}
        for name, node in self._device.nodes.items():
            setting = DEVICE.declared.get({"LLN0": "mod", "LPHD": "sim"}.get(name.ln_class, ""))
            if setting and (stated := node.value(f"{setting.scl_name}.stVal")) is not None:
                try:
                    values[setting.name] = setting.parse(text_of(stated).removeprefix("on-"))
                except SettingError as error:
                    self._fail(stated, f"{name} {setting.scl_name}: device.{error}")
        return values

    def _sheets(
        self, topology: Topology, overrides: Overrides, group: int
    ) -> list[dict[AnyFunction, dict[str, Value]]]:
        by_node = {(f.prefix, f.ln_class): f for f in names.functions_of(topology)}
        nodes = self._device.nodes
        feeders = sum(
            (name.prefix, name.ln_class) == (FEEDER.prefix, FEEDER.ln_class) for name in nodes
        )
        if topology == Topology.BUS and not MIN_FEEDERS <= feeders <= MAX_FEEDERS:
            allowed = f"give it {MIN_FEEDERS} to {MAX_FEEDERS}"
            self._fail(self._device.element, f"the bus has {feeders} feeder nodes; {allowed}")
        circuits = Nameplate.estimated(topology, feeders=feeders).circuits
        sheets: list[dict[AnyFunction, dict[str, Value]]] = [{} for _ in range(circuits)]
        for name, node in nodes.items():
            function = by_node.get((name.prefix, name.ln_class))
            if function and name.inst in map(str, function.instances(topology, circuits)):
                if function in sheets[int(name.inst) - 1]:
                    self._fail(node.element, f"{name} is a second {function.name}; remove one")
                self._nodes[node] = int(name.inst), function
                values = sheets[int(name.inst) - 1][function] = self._settings(
                    node, function, group
                )
                overrides.apply(self._device.name, function, values)
            elif not (
                name.ln_class in names.STATION_CLASSES
                or name.prefix.startswith(names.FORWARDED_PREFIX)
            ):
                self._warn(node.element, f"{name} is no function of this relay, and does not run")
        for function in (its for its in FUNCTIONS if its.is_users):
            for circuit in function.instances(topology, circuits):
                values = {name: setting.default for name, setting in function.declared.items()}
                overrides.apply(self._device.name, function, values)
                sheets[circuit - 1][function] = values
        sheets[0][DEVICE] = self._device_settings()
        overrides.apply(self._device.name, DEVICE, sheets[0][DEVICE])
        for function in by_node.values():
            for circuit in function.instances(topology, circuits):
                if function.is_essential and function not in sheets[circuit - 1]:
                    missing = f"{function.prefix}{function.ln_class}{circuit} is missing"
                    self._fail(self._device.element, f"{missing}; copy it from 'vied new'")
        if (hz := sheets[0][SYSTEM]["frequency_hz"]) not in (50, 60):
            node = next(node for node, (_, f) in self._nodes.items() if f is SYSTEM)
            stated = _stated(node, SYSTEM.declared["frequency_hz"], group)
            at = node.element if stated is None else stated
            self._fail(at, f"system.frequency_hz is {hz}; allowed: 50 or 60")
        return sheets

    def _settings(self, node: Node, function: AnyFunction, group: int) -> dict[str, Value]:
        values = {name: setting.default for name, setting in function.declared.items()}
        known = {setting.scl_name: setting for setting in function.declared.values()}
        for data in children(node.element, "DOI"):
            with self.noting():
                name = attribute(data, "name")
                if name in known:
                    if _stated(node, known[name], group) is None:
                        path = _path_of(node, known[name])
                        self._fail(data, f"{name} has no value; give it a Val at {path}")
                elif self._substation.templates.declaration(node.element, name) is None:
                    self._fail(data, f"{function.name} has no {name}; it has {', '.join(known)}")
        for name, setting in function.declared.items():
            with self.noting():
                stated = _stated(node, setting, group)
                if stated is not None:
                    try:
                        values[name] = setting.parse(text_of(stated))
                    except SettingError as error:
                        self._fail(
                            stated, f"{node.name} {setting.scl_name}: {function.name}.{error}"
                        )
        return values

    def _inputs(self, sites: list[Site], expected: list[str], frequency_hz: int) -> None:
        analog = {its.address: its.quantity for its in names.every_analog_input(sites)}
        binary = names.binary_inputs(sites)
        bound: set[str] = set()
        # Some tools bind a value's quality apart, and some name no input: those come last.
        ext_refs = [ref for ref in self._device.ext_refs if is_bound(ref) and not _is_quality(ref)]
        for ext_ref in sorted(ext_refs, key=lambda ref: not attribute(ref, "intAddr")):
            with self.noting():
                address = attribute(ext_ref, "intAddr") or _next_input(
                    ext_ref, analog, binary, bound
                )
                if not address:
                    # A tool may list a whole stream, neutrals and all.
                    if attribute(ext_ref, "lnClass") not in _SENSOR_CLASSES.values():
                        self._warn(ext_ref, "this ExtRef has no effect; name an input in intAddr")
                    continue
                if address in bound:
                    self._fail(ext_ref, f"the input {address} is bound twice; remove one ExtRef")
                if address not in analog and address not in binary:
                    known = ", ".join([*analog, *binary][:16])
                    self._fail(ext_ref, f"the relay has no input {address!r}; it has {known}")
                bound.add(address)
                source = self._bindings.source_of(ext_ref, self._device.name)
                if source.control.device is self._device:
                    self._fail(ext_ref, "a relay cannot subscribe to itself; name another IED")
                self.findings.update(unmet.of_block(source.control, is_own=False))
                if address in analog:
                    self._bind_analog(ext_ref, address, source, analog[address], frequency_hz)
                else:
                    self._bind_binary(ext_ref, address, source, binary[address])
        if unbound := [name for name in expected if name not in bound]:
            message = f"no ExtRef binds {', '.join(unbound)}; what needs them stays blocked"
            self._warn(self._device.element, message)

    def _bind_analog(
        self, ext_ref: Element, address: str, source: Source, quantity: str, hz: int
    ) -> None:
        block, wanted = source.control, _SENSOR_CLASSES[quantity]
        if block.is_goose or source.node.name.ln_class != wanted or source.position % 2:
            self._fail(ext_ref, f"{address} needs the sampled value of a {wanted}; bind it to one")
        if block not in self._streams:
            stream = wire_formats.stream_format(block, hz)
            if stream.rate_hz < MIN_PER_CYCLE * hz:
                block.fail(
                    f"{stream.rate_hz} samples a second are too few; "
                    f"give {MIN_PER_CYCLE} a cycle or more"
                )
            if len(self._streams) == MAX_STREAMS:
                self._fail(ext_ref, f"a relay takes at most {MAX_STREAMS} streams; bind fewer")
            self._streams[block] = StreamIn(block.device.name, stream, block.reference)
        number = source.position // 2
        _, scale, offset = wire_formats.channels(block)[number]
        tap = Tap(list(self._streams).index(block), number, scale, offset)
        for other_address, other_tap in self._taps.items():
            if other_tap == tap:
                self._warn(ext_ref, f"{address} and {other_address} are bound to the same channel")
        self._taps[address] = tap

    def _bind_binary(self, ext_ref: Element, address: str, source: Source, basic_type: str) -> None:
        block = source.control
        if not block.is_goose or source.data.basic_type != basic_type:
            self._fail(ext_ref, f"{address} needs a {basic_type} sent by GOOSE; bind it to one")
        if block not in self._subscriptions:
            shape = tuple(wire_formats.shape_of(member.data) for member in block.members)
            control = wire_formats.goose_control(block)
            self._subscriptions[block] = GooseIn(block.device.name, control, shape, [])
        binding = BinaryInput(address, source.position, source.quality_position)
        self._subscriptions[block].inputs.append(binding)

    def _published(self, block: ControlBlock, member: Member) -> Published:
        circuit, function = self._nodes.get(member.node, (0, None))
        offered = names.outputs_of(function) if function else ()
        outputs = {output.data_object: output for output in offered}
        wanted = {leaf.path.partition(".")[0] for leaf in member.data.leaves()}
        if function is None or not wanted <= outputs.keys():
            name = f"{member.node.name}.{member.data.path}"
            block.fail(f"{name} is no output of a function; remove this FCDA", member.fcda)
        return Published(member.data, circuit, function, outputs)
