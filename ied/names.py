"""The names that tie a relay to its SCL description."""

from collections.abc import Iterator
from typing import NamedTuple

from logic.bay import far_signal_name
from logic.function import AnyFunction, Output
from logic.nameplate import End, Topology
from logic.registry import FUNCTIONS
from logic.settings import Setting

# <Private type="vied-format"> marks an IED as our relay, and holds the version of its layout.
FORMAT_PRIVATE, FORMAT_VERSION = "vied-format", 1

PHASE_LETTERS = "ABC"


def relay_type(topology: Topology) -> str:
    return f"{topology}-relay"


def functions_of(topology: Topology) -> list[AnyFunction]:
    return [function for function in FUNCTIONS if topology in function.topologies]


def setting_class(setting: Setting) -> tuple[str, str]:
    """A setting's common data class, and the attribute that holds its value."""
    kinds = {bool: "SPG", int: "ING", str: "VSG", float: "ASG"}
    cdc = kinds.get(type(setting.default), "ENG")
    return cdc, "setMag.f" if cdc == "ASG" else "setVal"


def value_attribute(output: Output) -> str:
    return "stVal" if output.cdc == "SPS" else "general"


class AnalogInput(NamedTuple):
    """`address` is the ExtRef's intAddr; `label` the name in records, such as M_IA."""

    address: str
    label: str
    merging_unit: str
    quantity: str
    phase: int


class BreakerInput(NamedTuple):
    address: str
    breaker: str
    circuit: int


class FarInput(NamedTuple):
    address: str
    circuit: int
    function: AnyFunction
    output: Output


def analog_inputs(topology: Topology, end: End, circuits: int) -> Iterator[AnalogInput]:
    for side, place in (("local", end.name), ("far", End(1 - end).name)):
        for quantity, group in (("I", f"{side}1"), ("V", side)):
            for phase, letter in enumerate(PHASE_LETTERS):
                name = f"{quantity}{letter}"
                yield AnalogInput(
                    f"{group}.{name}", f"{place}_{name}", f"MU_{place}", quantity, phase
                )


def breaker_inputs(topology: Topology, end: End, circuits: int) -> Iterator[BreakerInput]:
    yield BreakerInput("local1.CB", f"{end.name}_CB", 1)


def far_inputs(topology: Topology, circuits: int) -> Iterator[FarInput]:
    for circuit in range(1, circuits + 1):
        for function in functions_of(topology):
            for output in function.sends:
                yield FarInput(
                    far_signal_name(circuit, function, output), circuit, function, output
                )
