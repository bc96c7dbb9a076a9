"""Our relay as an IED element: its logical nodes, settings, control blocks and inputs."""

from collections.abc import Iterator, Mapping
from enum import IntEnum

from ied import names
from ied.engineering.served import MAX_CLIENTS, MAX_REPORTS, REPORT_SETTINGS
from logic.function import DIRECTION, START, AnyFunction, Output
from logic.functions import breaker_control, reclosing
from logic.functions.breaker_control import BREAKER_CONTROL
from logic.functions.breaker_failure import BACKUP, BREAKER_FAILURE, RETRIP
from logic.functions.index_scheme import INDEX_SCHEME
from logic.functions.reclosing import RECLOSING
from logic.functions.trip import ANY_TRIP, TRIP
from logic.nameplate import End, Nameplate, Site, Topology
from logic.settings import Setting, SettingError, Value, word, written
from scl import nodes
from scl.classes import ENUMERATIONS, DataObject, selected
from scl.model import NodeName
from scl.writer import Ied, Origin, Reference, Scd, add
from sv_subscriber.subscriber import MAX_STREAMS

SETTING_GROUPS = 4
_REPORT_CLIENTS, _MEASUREMENT_PERIOD_MS = 4, 1000
_DEVICE = "PROT"
_DYNAMIC = dict.fromkeys(REPORT_SETTINGS, "Dyn")
# Beside those that follow from its control blocks and inputs.
_SERVICES: dict[str, dict[str, str]] = {
    "DynAssociation": {"max": str(MAX_CLIENTS)},
    "GetDirectory": {},
    "GetDataObjectDefinition": {},
    "DataObjectDirectory": {},
    "GetDataSetValue": {},
    "DataSetDirectory": {},
    "ReadWrite": {},
    "GetCBValues": {},
    "ConfReportControl": {"max": str(MAX_REPORTS), "bufMode": "both", "bufConf": "true"},
    "ReportSettings": {"cbName": "Conf", **_DYNAMIC, "resvTms": "true", "owner": "true"},
    "FileHandling": {"mms": "true"},
    "ConfLNs": {"fixPrefix": "true", "fixLnInst": "true"},
    "ConfLdName": {},
    "SupSubscription": {"maxGo": str(MAX_STREAMS), "maxSv": str(MAX_STREAMS)},
    "ValueHandling": {"setToRO": "true"},
    "RedProt": {"prp": "true"},
}
# What the standard wants in a function's node, and the station fills.
_FILLED = {
    "TVTR": [DataObject("VRtg", "ASG"), DataObject("HzRtg", "ASG")],
    "CSWI": [selected(DataObject("Pos", "DPC"))],
    "RFLO": [
        DataObject("FltLoop", "ENS", enumeration=("FaultLoopKind", ENUMERATIONS["FaultLoopKind"])),
        DataObject("FltZ", "CMV"),
        DataObject("FltDiskm", "MV"),
    ],
}
_EXPECTED = {"I": {"pLN": "TCTR"}, "V": {"pLN": "TVTR"}}
_MEASUREMENTS = {"A": "WYE", "PhV": "WYE", "TotW": "MV", "TotVAr": "MV", "Hz": "MV"}


class RelayModel:
    """Raises SettingError if the nameplate puts a setting out of its range."""

    def __init__(self, scd: Scd, name: str, plate: Nameplate, end: End) -> None:
        self.sites = [Site(plate, end, circuit) for circuit in range(1, plate.circuits + 1)]
        self._plate, topology = plate, plate.topology
        reason = [DataObject(names.HEALTH_REASON, "VSS")]
        self._ied = ied = Ied(
            scd, name, names.relay_type(topology), _DEVICE, "Protection relay", True, reason
        )
        for service, stated in _SERVICES.items():
            ied.offer(service, **stated)
        add(ied.element, "Private", str(names.FORMAT_VERSION), type=names.FORMAT_PRIVATE)
        ied.add_setting_groups(SETTING_GROUPS)
        self._nodes = [
            (f, n)
            for f in names.functions_of(topology)
            for n in f.instances(topology, plate.circuits)
        ]
        for function, circuit in self._nodes:
            objects = [_object(output) for output in names.outputs_of(function)]
            objects += _FILLED.get(function.ln_class, ())
            derived = function.derive(self.sites[circuit - 1])
            for key, setting in function.declared.items():
                objects.append(_setting(function, setting, derived.get(key, setting.default)))
            title = f"{function.name}: {function.title}"
            ied.add_node(function.prefix, function.ln_class, circuit, title, objects)
        self._add_goose()

    def _add_goose(self) -> None:
        nodes = self._nodes
        trips = [node for wanted in (ANY_TRIP, TRIP) for node in nodes if node[0] is wanted]
        members = [r for f, n in trips for r in _with_quality(f, n, f.outputs)]
        members += [r for f, n in trips if f is TRIP for r in self._by_pole(f, n, f.outputs[0])]
        self._ied.add_goose("gcbTrip", members)
        # The other schemes have a block of their own, so that watching them leaves this one quiet.
        for control, is_index in (("gcbPermit", True), ("gcbSchemes", False)):
            schemes = [(f, n) for f, n in nodes if f.sends and (f is INDEX_SCHEME) == is_index]
            if schemes:
                self._ied.add_goose(
                    control, [r for f, n in schemes for r in _with_quality(f, n, f.sends)]
                )
        self._ied.add_goose(
            "gcbStatus", [r for f, n in nodes if (f, n) not in trips for r in _result(f, n)]
        )

    def _by_pole(self, function: AnyFunction, circuit: int, output: Output) -> list[Reference]:
        poles = names.PHASE_LETTERS if self._plate.single_pole else ""
        return [_output(function, circuit, output, f"phs{pole}") for pole in poles]

    def commands_for(self, site: Site) -> dict[str, Origin]:
        """By the breaker's input that is to obey each."""
        found, topology = dict[str, Reference](), self._plate.topology
        zone = 1 if topology == Topology.BUS else site.circuit
        for name, function, circuit, output in (
            ("Trip", TRIP, zone, TRIP.outputs[0]),
            ("Retrip", BREAKER_FAILURE, site.circuit, RETRIP),
        ):
            poles = zip(names.PHASE_LETTERS, self._by_pole(function, circuit, output), strict=False)
            whole = {name: _output(function, circuit, output)}
            found |= {f"{name}.{pole}": its for pole, its in poles} or whole
        found["Backup"] = _output(BREAKER_FAILURE, site.circuit, BACKUP)
        if topology == Topology.PARALLEL:
            found["RetripBus"] = _output(BREAKER_FAILURE, 3 - site.circuit, BACKUP)
        if self._plate.reclose:
            found["Close"] = _output(RECLOSING, site.circuit, reclosing.CLOSE)
            found["Open"] = _output(BREAKER_CONTROL, site.circuit, breaker_control.OPEN)
            found["CloseByHand"] = _output(BREAKER_CONTROL, site.circuit, breaker_control.CLOSE)
        return {name: self._ied.publishes[reference] for name, reference in found.items()}

    def signals_from(self, peer: "RelayModel") -> dict[str, Origin]:
        return {
            address: peer._ied.publishes[_output(function, circuit, output)]
            for address, circuit, function, output in names.far_inputs(
                self._plate.topology, len(self.sites)
            )
        }

    @property
    def analog_inputs(self) -> list[names.AnalogInput]:
        line_side = names.line_side_inputs(self.sites if self._plate.reclose else ())
        return [*names.analog_inputs(self.sites), *line_side]

    def bind(self, origins: Mapping[str, Origin]) -> None:
        """Add every input, bound if `origins` has it; and the nodes and reports for the station."""
        for analog in self.analog_inputs:
            origin = origins.get(analog.address)
            self._ied.add_input(
                analog.address, analog.label, "SMV", origin, **_EXPECTED[analog.quantity]
            )
        for site in self.sites:
            address = names.breaker_input(site)
            self._ied.add_input(address, site.breaker, "GOOSE", origins.get(address), pDO="Pos")
            for pole in names.PHASE_LETTERS if self._plate.single_pole else "":
                address, words = names.pole_input(site, pole), f"{site.name}_CB pole {pole}"
                self._ied.add_input(address, words, "GOOSE", origins.get(address), pDO="Pos")
        for far in names.far_inputs(self._plate.topology, len(self.sites)):
            self._ied.add_input(
                far.address,
                f"{far.function.name} {far.output.data_object} of the far relay",
                "GOOSE",
                origins.get(far.address),
            )
        for address, its in names.other_inputs(self._plate.topology, len(self.sites)):
            if self._plate.single_pole or not its.per_pole:
                self._ied.add_input(address, its.meaning, "GOOSE", origins.get(address))

        recorder = [DataObject("RcdMade", "SPS"), DataObject("FltNum", "INS")]
        record = self._ied.add_node("", "RDRE", 1, "Disturbance recorder", recorder)
        events = [
            _output(function, circuit, output)._replace(data_attribute="")
            for function, circuit in sorted(self._nodes, key=lambda node: node[0] is not TRIP)
            for output in function.outputs
        ]
        switches = (node for node in self._nodes if node[0] is BREAKER_CONTROL)
        events += [Reference(_node(*its), "Pos", "") for its in switches]
        events += [Reference(record, data.name, "") for data in recorder]
        events += self._supervise(origins)
        own = NodeName(_DEVICE, "", "LLN0", "")
        events += [Reference(own, name, "") for name in ("Health", names.HEALTH_REASON)]
        self._ied.add_reports("Events", events, _REPORT_CLIENTS)
        objects = [DataObject(name, cdc) for name, cdc in _MEASUREMENTS.items()]
        meters = [self._ied.add_node("", "MMXU", s.circuit, s.name, objects) for s in self.sites]
        measured = [Reference(node, name, "", "MX") for node in meters for name in _MEASUREMENTS]
        self._ied.add_reports("Measurements", measured, _REPORT_CLIENTS, _MEASUREMENT_PERIOD_MS)

    def _supervise(self, origins: Mapping[str, Origin]) -> Iterator[Reference]:
        """One node for each subscription; with none bound, spare ones for a tool to fill."""
        far = list(names.far_inputs(self._plate.topology, len(self.sites)))
        sources = {
            "SMV": len({its.address[:-1] for its in self.analog_inputs}),
            "GOOSE": len(self.sites) + len({(its.circuit, its.function) for its in far}),
        }
        for service, ln_class, pointer in (
            ("SMV", "LSVS", "SvCBRef"),
            ("GOOSE", "LGOS", "GoCBRef"),
        ):
            blocks = list(
                dict.fromkeys(its.block for its in origins.values() if its.service == service)
            )
            for n, block in enumerate(blocks if origins else [""] * sources[service], 1):
                objects = [
                    *(DataObject(name, "SPS") for name in ("St", "SimSt", "NdsCom")),
                    *(DataObject(name, "INS") for name in ("ConfRevNum", "RxConfRevNum")),
                    *([DataObject("LastStNum", "INS")] if service == "GOOSE" else []),
                    *(_counter(ln_class, name) for name in names.COUNTER_OBJECTS[ln_class]),
                    DataObject(pointer, "ORG", values={"setSrcRef": block}, is_importable=True),
                ]
                yield Reference(self._ied.add_node("", ln_class, n, "", objects), "St", "")

    def publish_starts(self) -> None:
        """For a test set. Call it after `bind`, so that every other block keeps its address."""
        starts = [_output(f, n, START) for f, n in self._nodes if START in f.outputs]
        self._ied.add_goose("gcbStart", starts)

    def publish_commands(self) -> None:
        """All that moves a breaker, beside the trip. Call it last."""
        members: list[Reference] = []
        for function, circuit in (node for node in self._nodes if node[0] not in (TRIP, ANY_TRIP)):
            commands = tuple(its for its in function.outputs if its.is_command)
            members += _with_quality(function, circuit, commands)
            members += self._by_pole(function, circuit, RETRIP) if RETRIP in commands else ()
        self._ied.add_goose("gcbBreaker", members)


def _object(output: Output) -> DataObject:
    kind = output.enumeration
    return DataObject(
        output.data_object, output.cdc, enumeration=(kind, ENUMERATIONS[kind]) if kind else None
    )


def _counter(ln_class: str, name: str) -> DataObject:
    cdc = nodes.class_of(ln_class, name, "INS")
    return DataObject(name, cdc, values={"pulsQty": "1"} if cdc == "BCR" else {})


def _result(function: AnyFunction, circuit: int) -> Iterator[Reference]:
    """A command is left to the block that has its quality too."""
    for output in [its for its in function.outputs if not its.is_command][-1:]:
        yield _output(function, circuit, output)
        if output is DIRECTION:
            yield _output(function, circuit, output, "dirGeneral")


def _setting(function: AnyFunction, setting: Setting, value: Value) -> DataObject:
    try:
        setting.parse(written(value))
    except SettingError as error:
        raise SettingError(f"{function.name}.{error}") from None
    cdc, attribute = names.setting_class(setting, function.ln_class)
    if cdc == "ING" and isinstance(value, float):
        value = round(value)
    enumeration = None
    if isinstance(value, IntEnum):
        enumeration = f"{type(value).__name__}Kind", {int(m): word(m) for m in type(value)}
    description = f"{setting.name}: {setting.meaning} ({setting.allowed} {setting.unit}".strip()
    return DataObject(
        setting.scl_name,
        cdc,
        f"{description})",
        {attribute: written(value)},
        enumeration,
        is_grouped=names.is_adjustable(function, setting),
    )


def _output(function: AnyFunction, circuit: int, output: Output, attribute: str = "") -> Reference:
    attribute = attribute or names.value_attribute(output)
    return Reference(_node(function, circuit), output.data_object, attribute)


def _node(function: AnyFunction, circuit: int) -> NodeName:
    return NodeName(_DEVICE, function.prefix, function.ln_class, str(circuit))


def _with_quality(
    function: AnyFunction, circuit: int, outputs: tuple[Output, ...]
) -> Iterator[Reference]:
    for output in outputs:
        yield _output(function, circuit, output)
        yield _output(function, circuit, output, "q")
