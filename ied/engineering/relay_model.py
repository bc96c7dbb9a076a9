"""Our relay as an IED element: its logical nodes, settings, control blocks and inputs."""

from collections.abc import Iterator, Mapping
from enum import IntEnum

from ied import names
from logic.function import DIRECTION, AnyFunction, Output
from logic.functions.index_scheme import INDEX_SCHEME
from logic.functions.trip import ANY_TRIP, TRIP
from logic.nameplate import End, Nameplate, Site, Topology
from logic.registry import FUNCTIONS
from logic.settings import Setting, SettingError, Value, word, written
from scl.classes import DataObject
from scl.model import NodeName
from scl.writer import Ied, Origin, Reference, Scd, add

SETTING_GROUPS = 4
_REPORT_CLIENTS, _MEASUREMENT_PERIOD_MS = 4, 1000
_DEVICE = "PROT"
# Data objects that IEC 61850-7-4 defines for the node we use them in; the rest are extensions.
_STANDARD = {
    "Str", "Op", "Tr", "Dir", "TxPrm", "TxTr", "TxBlk", "EchoWei", "FuFail", "TrPlsTmms",
    "LinLenkm", "RPs", "XPs", "RZer", "XZer", "RmZer", "XmZer", "OpDlTmms", "BlkZn", "TmMult",
}  # fmt: skip
_EXPECTED = {"I": {"pLN": "TCTR"}, "V": {"pLN": "TVTR"}}
_MEASUREMENTS = {"A": "WYE", "PhV": "WYE", "TotW": "MV", "TotVAr": "MV", "Hz": "MV"}


class RelayModel:
    """Raises SettingError if the nameplate puts a setting out of its range."""

    def __init__(self, scd: Scd, name: str, plate: Nameplate, end: End) -> None:
        self.sites = [Site(plate, end, circuit) for circuit in range(1, plate.circuits + 1)]
        self._plate, topology = plate, plate.topology
        self._ied = ied = Ied(
            scd, name, names.relay_type(topology), _DEVICE, "Protection relay", True
        )
        add(ied.element, "Private", str(names.FORMAT_VERSION), type=names.FORMAT_PRIVATE)
        ied.add_setting_groups(SETTING_GROUPS)
        self._nodes = [(f, n) for f in FUNCTIONS for n in f.instances(topology, plate.circuits)]
        for function, circuit in self._nodes:
            objects = [
                DataObject(o.data_object, o.cdc, extension=o.data_object not in _STANDARD)
                for o in (*function.outputs, *function.sends)
            ]
            derived = function.derive(self.sites[circuit - 1])
            for key, setting in function.declared.items():
                objects.append(_setting(function, setting, derived.get(key, setting.default)))
            title = f"{function.name}: {function.title}"
            ied.add_node(function.prefix, function.ln_class, circuit, title, objects)
        self._add_goose()

    def _add_goose(self) -> None:
        nodes = self._nodes
        trips = [node for wanted in (ANY_TRIP, TRIP) for node in nodes if node[0] is wanted]
        self._ied.add_goose(
            "gcbTrip", [r for f, n in trips for r in _with_quality(f, n, f.outputs)]
        )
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

    def trip_of(self, site: Site) -> Origin:
        circuit = 1 if self._plate.topology == Topology.BUS else site.circuit
        return self._ied.publishes[_output(TRIP, circuit, TRIP.outputs[0])]

    def signals_from(self, peer: "RelayModel") -> dict[str, Origin]:
        return {
            address: peer._ied.publishes[_output(function, circuit, output)]
            for address, circuit, function, output in names.far_inputs(
                self._plate.topology, len(self.sites)
            )
        }

    def bind(self, origins: Mapping[str, Origin]) -> None:
        """Add every input, bound if `origins` has it; and the nodes and reports for the station."""
        for analog in names.analog_inputs(self.sites):
            origin = origins.get(analog.address)
            self._ied.add_input(
                analog.address, analog.label, "SMV", origin, **_EXPECTED[analog.quantity]
            )
        for site in self.sites:
            address = names.breaker_input(site)
            self._ied.add_input(
                address, f"{site.name}_CB", "GOOSE", origins.get(address), pDO="Pos"
            )
        for far in names.far_inputs(self._plate.topology, len(self.sites)):
            self._ied.add_input(far.address, "", "GOOSE", origins.get(far.address))

        zones = {n for f, n in self._nodes if f is TRIP}
        recorder = [DataObject("RcdMade", "SPS"), DataObject("FltNum", "INS")]
        record = self._ied.add_node("", "RDRE", 1, "Disturbance recorder", recorder)
        events = [
            _output(function, circuit, output)._replace(data_attribute="")
            for function, circuit in sorted(self._nodes, key=lambda node: node[0] is not TRIP)
            for output in function.outputs
        ]
        events += [Reference(record, data.name, "") for data in recorder]
        self._ied.add_reports(
            "Events", [*events, *self._supervise(origins, len(zones))], _REPORT_CLIENTS
        )
        objects = [DataObject(name, cdc) for name, cdc in _MEASUREMENTS.items()]
        meters = [self._ied.add_node("", "MMXU", s.circuit, s.name, objects) for s in self.sites]
        measured = [Reference(node, name, "", "MX") for node in meters for name in _MEASUREMENTS]
        self._ied.add_reports("Measurements", measured, _REPORT_CLIENTS, _MEASUREMENT_PERIOD_MS)

    def _supervise(self, origins: Mapping[str, Origin], zones: int) -> Iterator[Reference]:
        """One node for each subscription; with none bound, spare ones for a tool to fill."""
        for service, ln_class, pointer in (
            ("SMV", "LSVS", "SvCBRef"),
            ("GOOSE", "LGOS", "GoCBRef"),
        ):
            blocks = list(
                dict.fromkeys(its.block for its in origins.values() if its.service == service)
            )
            for n, block in enumerate(
                blocks if origins else [""] * (len(self.sites) + zones + 1), 1
            ):
                objects = [
                    *(DataObject(name, "SPS") for name in ("St", "SimSt", "NdsCom")),
                    *(DataObject(name, "INS") for name in ("ConfRevNum", "RxConfRevNum")),
                    *([DataObject("LastStNum", "INS")] if service == "GOOSE" else []),
                    *(
                        DataObject(name, "INS", extension=True)
                        for name in names.COUNTER_OBJECTS[ln_class]
                    ),
                    DataObject(pointer, "ORG", values={"setSrcRef": block}),
                ]
                yield Reference(self._ied.add_node("", ln_class, n, "", objects), "St", "")


def _result(function: AnyFunction, circuit: int) -> Iterator[Reference]:
    for output in function.outputs[-1:]:
        yield _output(function, circuit, output)
        if output is DIRECTION:
            yield _output(function, circuit, output, "dirGeneral")


def _setting(function: AnyFunction, setting: Setting, value: Value) -> DataObject:
    try:
        setting.parse(written(value))
    except SettingError as error:
        raise SettingError(f"{function.name}.{error}") from None
    cdc, attribute = names.setting_class(setting)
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
        extension=setting.scl_name not in _STANDARD,
        is_grouped=names.is_adjustable(function, setting),
    )


def _output(function: AnyFunction, circuit: int, output: Output, attribute: str = "") -> Reference:
    node = NodeName(_DEVICE, function.prefix, function.ln_class, str(circuit))
    return Reference(node, output.data_object, attribute or names.value_attribute(output))


def _with_quality(
    function: AnyFunction, circuit: int, outputs: tuple[Output, ...]
) -> Iterator[Reference]:
    for output in outputs:
        yield _output(function, circuit, output)
        yield _output(function, circuit, output, "q")
