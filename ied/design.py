"""A complete SCD from a nameplate: relays, merging units, breakers and all that binds them."""

from collections.abc import Iterator
from enum import IntEnum
from importlib.metadata import version

from ied import names
from logic.function import AnyFunction, Output
from logic.functions.trip import TRIP
from logic.nameplate import End, Nameplate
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
    "LinLenkm", "RPs", "XPs", "RZer", "XZer",
}  # fmt: skip


def design(plate: Nameplate) -> bytes:
    """Raises SettingError if the nameplate puts a setting out of its range."""
    scd = Scd(f"vied-{plate.topology}", version("vied"))
    relays = {end: _relay(scd, plate, end) for end in End}
    units: dict[str, Ied] = {}
    for end, relay in relays.items():
        for analog in names.analog_inputs(plate.topology, end, 1):
            if analog.merging_unit not in units:
                units[analog.merging_unit] = _merging_unit(scd, plate, analog.merging_unit)
            unit = units[analog.merging_unit]
            sample = _sample(unit, analog.quantity, analog.phase, "instMag.i")
            relay.subscribe(analog.address, analog.label, unit, sample)
        for address, name, circuit in names.breaker_inputs(plate.topology, end, 1):
            breaker, position = _breaker(scd, name)
            relay.subscribe(address, name, breaker, position)
            breaker.subscribe("Trip", "", relay, _output(TRIP, circuit, TRIP.outputs[0]))
        for address, circuit, function, output in names.far_inputs(plate.topology, 1):
            relay.subscribe(address, "", relays[End(1 - end)], _output(function, circuit, output))
    return scd.to_bytes()


def _relay(scd: Scd, plate: Nameplate, end: End) -> Ied:
    kind = names.relay_type(plate.topology)
    relay = Ied(scd, f"IED_{end.name}", kind, _RELAY_DEVICE, f"Relay at end {end.name}")
    relay.element.insert(
        0, add(relay.element, "Private", str(names.FORMAT_VERSION), type=names.FORMAT_PRIVATE)
    )
    functions = names.functions_of(plate.topology)
    for function in functions:
        objects = [
            DataObject(o.data_object, o.cdc, extension=o.data_object not in _STANDARD)
            for o in (*function.outputs, *function.sends)
        ]
        derived = function.derive(plate, end)
        for name, setting in function.declared.items():
            objects.append(_setting(function, setting, derived.get(name, setting.default)))
        title = f"{function.name}: {function.title}"
        relay.add_node(function.prefix, function.ln_class, 1, title, objects)

    relay.add_goose("gcbTrip", _with_quality(TRIP, 1, TRIP.outputs))
    relay.add_goose("gcbPermit", [r for f in functions for r in _with_quality(f, 1, f.sends)])
    others = [function for function in functions if function is not TRIP]
    relay.add_goose("gcbStatus", [_output(f, 1, _result(f)) for f in others if f.outputs])
    return relay


def _result(function: AnyFunction) -> Output:
    return function.outputs[-1]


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


def _merging_unit(scd: Scd, plate: Nameplate, name: str) -> Ied:
    unit = Ied(scd, name, "merging-unit", "MU01", "9-2LE merging unit")
    ratings = {"I": ("ARtg", plate.rated_current_a), "V": ("VRtg", plate.kv * 1e3)}
    members = []
    for quantity, (ln_class, data_object, scale) in _SENSORS.items():
        rating, rated = ratings[quantity]
        objects = [
            DataObject(data_object, "SAV", values={"sVC.scaleFactor": scale, "sVC.offset": "0"}),
            DataObject(rating, "ASG", values={"setMag.f": written(rated)}),
            DataObject("HzRtg", "ASG", values={"setMag.f": written(plate.frequency_hz)}),
        ]
        for phase, letter in enumerate(names.PHASE_LETTERS + "N"):
            label = f"{name.removeprefix('MU_')}_{quantity}{letter}"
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
