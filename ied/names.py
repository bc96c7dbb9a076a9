"""The names that tie a relay to its SCL description."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from logic.bay import far_signal_name, input_name
from logic.function import OPERATE, START, AnyFunction, Input, Output
from logic.nameplate import End, Nameplate, Site, Topology
from logic.registry import FUNCTIONS
from logic.settings import Setting
from scl import nodes

# <Private type="vied-format"> marks an IED as our relay, and holds the version of its layout.
FORMAT_PRIVATE, FORMAT_VERSION = "vied-format", 2
# In a relay's SampledValueControl, this Private names the stream that it sends on. The nodes of
# its data set have the prefix.
FORWARDS_PRIVATE, FORWARDED_PREFIX = "vied-forwards", "FWD"

PHASE_LETTERS = "ABC"
LINE_SIDE = ".line.V"
# In a record, a binary input is a channel named by its address, and one with this added.
VALID_SUFFIX = " valid"


# The counters that LSVS and LGOS show, by their data objects.
COUNTER_OBJECTS = {
    "LSVS": {
        "RxCnt": "frames", "LosCnt": "lost", "DupCnt": "duplicated", "OrdCnt": "reordered",
        "DlCnt": "late", "JmpCnt": "jumps", "QualCnt": "bad_quality", "CnflCnt": "conflicting",
        "NoSynCnt": "unsynchronised",
    },
    "LGOS": {"RxCnt": "frames", "LosCnt": "lost", "OldCnt": "stale"},
}  # fmt: skip
# What a client can operate, by its node's class.
CONTROLS = {"LLN0": "Mod", "LPHD": "Sim", "CSWI": "Pos"}
HEALTH_REASON = "HealthRsn"
# Where a setting's value stands: under the second in an ASG, otherwise under the first.
SETTING_PATHS = ("setVal", "setMag.f")
# Nodes that the station side fills.
STATION_CLASSES = ("LLN0", "LPHD", "LSVS", "LGOS", "MMXU", "RDRE")
_NUMBERS = ("ING", "ASG")
_DEMANDED: dict[str, tuple[Output, ...]] = {
    **dict.fromkeys(("PDIS", "PTOC", "PTUV", "PTUF", "PTOF", "PFRC"), (START, OPERATE)),
    **dict.fromkeys(("PDIF", "PIOC", "PSCH", "PSOF"), (OPERATE,)),
    **dict.fromkeys(("PHAR", "PTOV"), (START,)),
}


def is_adjustable(function: AnyFunction, setting: Setting) -> bool:
    """While the relay runs."""
    return not (function.is_fixed or isinstance(setting.default, str))


def relay_type(topology: Topology) -> str:
    return f"{topology}-relay"


def functions_of(topology: Topology) -> list[AnyFunction]:
    """Those that have a node in SCL."""
    return [its for its in FUNCTIONS if topology in its.topologies and not its.is_users]


def setting_class(setting: Setting, ln_class: str = "") -> tuple[str, str]:
    """A setting's common data class in a node of that class, and the path of its value."""
    kinds = {bool: "SPG", int: "ING", str: "VSG", float: "ASG"}
    cdc = kinds.get(type(setting.default), "ENG")
    if (
        cdc in _NUMBERS
        and (standard := nodes.class_of(ln_class, setting.scl_name, cdc)) in _NUMBERS
    ):
        cdc = standard
    return cdc, SETTING_PATHS[cdc == "ASG"]


def outputs_of(function: AnyFunction) -> tuple[Output, ...]:
    """Those that it declares, and those that the standard demands of its node."""
    own = (*function.outputs, *function.sends)
    declared = {output.data_object: output for output in own}
    demanded = _DEMANDED.get(function.ln_class, ())
    if function.ln_class == "RPSB" and "BlkZn" in declared:
        demanded = (START._replace(field=declared["BlkZn"].field),)
    return (*own, *(output for output in demanded if output.data_object not in declared))


def value_attribute(output: Output) -> str:
    return "stVal" if output.cdc in ("SPS", "ENS") else "general"


class AnalogInput(NamedTuple):
    """`address` is the ExtRef's intAddr; `label` the name in records, such as M_IA."""

    address: str
    label: str
    site: Site
    quantity: str
    phase: int


class FarInput(NamedTuple):
    address: str
    circuit: int
    function: AnyFunction
    output: Output


def channel_label(site: Site, quantity: str, letter: str) -> str:
    """The circuits at one end share a bus, and so a voltage."""
    bus = "BUS" if site.plate.topology == Topology.BUS else site.end.name
    return f"{site.name if quantity == 'I' else bus}_{quantity}{letter}"


def line_side_label(site: Site, letter: str) -> str:
    """Of the voltage beyond the breaker."""
    return f"{site.name}L_V{letter}"


def sites(topology: Topology, end: End, circuits: int) -> list[Site]:
    """For their names only."""
    plate = Nameplate.estimated(topology, feeders=circuits)
    return [Site(plate, end, circuit) for circuit in range(1, circuits + 1)]


def analog_inputs(local: Iterable[Site]) -> Iterator[AnalogInput]:
    for site in local:
        is_bus = site.plate.topology == Topology.BUS
        far = {} if is_bus else {"far": site._replace(end=End(1 - site.end))}
        for side, source in ({"local": site} | far).items():
            for quantity in "I" if is_bus and site.circuit > 1 else "IV":
                for phase, letter in enumerate(PHASE_LETTERS):
                    address = f"{side}{site.circuit}.{quantity}{letter}"
                    label = channel_label(source, quantity, letter)
                    yield AnalogInput(address, label, source, quantity, phase)


def line_side_inputs(local: Iterable[Site]) -> Iterator[AnalogInput]:
    """For the synchro-check."""
    for site in (its for its in local if its.plate.topology != Topology.BUS):
        for phase, letter in enumerate(PHASE_LETTERS):
            address = f"local{site.circuit}{LINE_SIDE}{letter}"
            yield AnalogInput(address, line_side_label(site, letter), site, "V", phase)


def every_analog_input(local: Sequence[Site]) -> list[AnalogInput]:
    return [*analog_inputs(local), *line_side_inputs(local)]


def other_inputs(topology: Topology, circuits: int) -> Iterator[tuple[str, Input]]:
    """Those for other devices of this end, by address."""
    for function in FUNCTIONS:
        for circuit in function.instances(topology, circuits):
            yield from ((input_name(circuit, function, its), its) for its in function.inputs)


def binary_inputs(local: Sequence[Site]) -> dict[str, str]:
    """Each one's basic type, by its address."""
    layout = local[0].plate.topology, len(local)
    found = {breaker_input(site): "Dbpos" for site in local}
    found |= {far.address: "BOOLEAN" for far in far_inputs(*layout)}
    found |= {address: "BOOLEAN" for address, _ in other_inputs(*layout)}
    lines = (site for site in local if site.plate.topology != Topology.BUS)
    return found | {pole_input(site, pole): "Dbpos" for site in lines for pole in PHASE_LETTERS}


def breaker_input(site: Site) -> str:
    return f"local{site.circuit}.CB"


def pole_input(site: Site, letter: str) -> str:
    return breaker_input(site) + letter


def far_inputs(topology: Topology, circuits: int) -> Iterator[FarInput]:
    for function in FUNCTIONS:
        for circuit in function.instances(topology, circuits):
            for output in function.sends:
                yield FarInput(
                    far_signal_name(circuit, function, output), circuit, function, output
                )
