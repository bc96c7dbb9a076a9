"""A complete SCD from a nameplate: relays, merging units, breakers and all that binds them."""

from collections.abc import Iterator
from enum import IntEnum
from importlib.metadata import version

from ied import names
from logic.function import DIRECTION, AnyFunction, Output
from logic.functions.index_scheme import INDEX_SCHEME
from logic.functions.trip import ANY_TRIP, TRIP
from logic.nameplate import End, Nameplate, Site, Topology
from logic.registry import FUNCTIONS
from logic.settings import Setting, SettingError, Value, word, written
from scl.classes import DataObject
from scl.model import NodeName
from scl.writer import Ied, Reference, Scd, add

SAMPLES_PER_CYCLE = 80
_RELAY_DEVICE = "PROT"

# 9-2LE: a quantity's logical node, data object and the value of one count.
_SENSORS = {"I": ("TCTR", "AmpSv", "0.001"), "V": ("TVTR", "VolSv", "0.01")}

# Data objects that IEC 61850-7-4 defines for the node we use them in; the rest are extensions.
_STANDARD = {
    "Str", "Op", "Tr", "Dir", "TxPrm", "TxTr", "TxBlk", "EchoWei", "FuFail", "TrPlsTmms",
    "LinLenkm", "RPs", "XPs", "RZer", "XZer", "RmZer", "XmZer", "OpDlTmms", "BlkZn", "TmMult",
}  # fmt: skip


def design(plate: Nameplate) -> bytes:
    """Raises SettingError if the nameplate puts a setting out of its range."""
    scd = Scd(f"vied-{plate.topology}", version("vied"))
    is_bus = plate.topology == Topology.BUS
    ends = {
        end: [Site(plate, end, circuit) for circuit in range(1, plate.circuits + 1)]
        for end in ([End.M] if is_bus else End)
    }
    relays = {end: _relay(scd, sites) for end, sites in ends.items()}
    units = {site: _merging_unit(scd, site) for sites in ends.values() for site in sites}
    for end, relay in relays.items():
        for address, label, site, quantity, phase in names.analog_inputs(ends[end]):
            sample = _sample(units[site], quantity, phase, "instMag.i")
            relay.subscribe(address, label, units[site], sample)
        for site in ends[end]:
            breaker, position = _breaker(scd, f"{site.name}_CB")
            relay.subscribe(names.breaker_input(site), breaker.name, breaker, position)
            trip = _output(TRIP, 1 if is_bus else site.circuit, TRIP.outputs[0])
            breaker.subscribe("Trip", "", relay, trip)
        for address, circuit, function, output in names.far_inputs(plate.topology, plate.circuits):
            relay.subscribe(address, "", relays[End(1 - end)], _output(function, circuit, output))
    return scd.to_bytes()


def _relay(scd: Scd, sites: list[Site]) -> Ied:
    topology = sites[0].plate.topology
    name = "IED_BUS" if topology == Topology.BUS else f"IED_{sites[0].end.name}"
    relay = Ied(scd, name, names.relay_type(topology), _RELAY_DEVICE, "Protection relay")
    add(relay.element, "Private", str(names.FORMAT_VERSION), type=names.FORMAT_PRIVATE)
    nodes = [(f, circuit) for f in FUNCTIONS for circuit in f.instances(topology, len(sites))]
    for function, circuit in nodes:
        objects = [
            DataObject(o.data_object, o.cdc, extension=o.data_object not in _STANDARD)
            for o in (*function.outputs, *function.sends)
        ]
        derived = function.derive(sites[circuit - 1])
        for name, setting in function.declared.items():
            objects.append(_setting(function, setting, derived.get(name, setting.default)))
        title = f"{function.name}: {function.title}"
        relay.add_node(function.prefix, function.ln_class, circuit, title, objects)

    trips = [node for wanted in (ANY_TRIP, TRIP) for node in nodes if node[0] is wanted]
    relay.add_goose("gcbTrip", [r for f, n in trips for r in _with_quality(f, n, f.outputs)])
    # The other schemes have a block of their own, so that watching them leaves this one quiet.
    for control, is_index in (("gcbPermit", True), ("gcbSchemes", False)):
        schemes = [(f, n) for f, n in nodes if f.sends and (f is INDEX_SCHEME) == is_index]
        if schemes:
            relay.add_goose(control, [r for f, n in schemes for r in _with_quality(f, n, f.sends)])
    relay.add_goose(
        "gcbStatus", [r for f, n in nodes if (f, n) not in trips for r in _result(f, n)]
    )
    return relay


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
        setting.scl_name, cdc, f"{description})", {attribute: written(value)}, enumeration,
        extension=setting.scl_name not in _STANDARD,
    )  # fmt: skip


def _output(function: AnyFunction, circuit: int, output: Output, attribute: str = "") -> Reference:
    node = NodeName(_RELAY_DEVICE, function.prefix, function.ln_class, str(circuit))
    return Reference(node, output.data_object, attribute or names.value_attribute(output))


def _with_quality(
    function: AnyFunction, circuit: int, outputs: tuple[Output, ...]
) -> Iterator[Reference]:
    for output in outputs:
        yield _output(function, circuit, output)
        yield _output(function, circuit, output, "q")


def _merging_unit(scd: Scd, site: Site) -> Ied:
    plate, name = site.plate, f"MU_{site.name}"
    is_bus = plate.topology == Topology.BUS
    ct_rating_a = plate.ct_ratings_a[site.circuit - 1] if is_bus else plate.rated_current_a
    unit = Ied(scd, name, "merging-unit", "MU01", "9-2LE merging unit")
    ratings = {"I": ("ARtg", ct_rating_a), "V": ("VRtg", plate.kv * 1e3)}
    members = []
    for quantity, (ln_class, data_object, scale) in _SENSORS.items():
        rating, rated = ratings[quantity]
        objects = [
            DataObject(data_object, "SAV", values={"sVC.scaleFactor": scale, "sVC.offset": "0"}),
            DataObject(rating, "ASG", values={"setMag.f": written(rated)}),
            DataObject("HzRtg", "ASG", values={"setMag.f": written(plate.frequency_hz)}),
        ]
        for phase, letter in enumerate(names.PHASE_LETTERS + "N"):
            label = names.channel_label(site, quantity, letter)
            unit.add_node("", ln_class, phase + 1, label, objects)
            members += [_sample(unit, quantity, phase, part) for part in ("instMag.i", "q")]
    unit.add_sampled_values(name, members, SAMPLES_PER_CYCLE)
    return unit


def _sample(unit: Ied, quantity: str, phase: int, attribute: str) -> Reference:
    ln_class, data_object, _ = _SENSORS[quantity]
    return Reference(
        NodeName(unit.ld_inst, "", ln_class, str(phase + 1)), data_object, attribute, "MX"
    )


def _breaker(scd: Scd, name: str) -> tuple[Ied, Reference]:
    breaker = Ied(scd, name, "breaker", "CTRL", "Circuit breaker")
    status_only = {"ctlModel": "status-only"}
    objects = [
        DataObject("Loc", "SPS"),
        DataObject("OpCnt", "INS"),
        DataObject("Pos", "DPC", values=status_only),
        DataObject("BlkOpn", "SPC", values=status_only),
        DataObject("BlkCls", "SPC", values=status_only),
    ]
    node = breaker.add_node("", "XCBR", 1, name, objects)
    position = Reference(node, "Pos", "stVal")
    breaker.add_goose("gcbPosition", [position, Reference(node, "Pos", "q")])
    return breaker, position
