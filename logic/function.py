"""Declaring a function. The SCL model, validation, GOOSE and the docs all derive from this."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property
from typing import Any, Generic, NamedTuple, TypeVar

from logic.nameplate import LINES, Site, Topology
from logic.settings import Setting, Settings, Value
from logic.status import Status

S = TypeVar("S", bound=Settings)


class Mode(IntEnum):
    OFF = 0
    WATCH = 1
    TRIP = 2


class Scope(IntEnum):
    """What there is one instance for. A zone is a line's circuit, or a whole bus.

    A breaker is a circuit's, or a feeder's.
    """

    RELAY = 0
    ZONE = 1
    FEEDER = 2
    BREAKER = 3


class Output(NamedTuple):
    """A data object of the function's logical node, and the field of `Status` behind it.

    One that `is_command` moves a breaker, so it is given only in trip mode.
    """

    data_object: str
    cdc: str
    field: str
    is_command: bool = False
    enumeration: str = ""


class Input(NamedTuple):
    """A Boolean that another device may send. One `per_pole` is for single-pole breakers."""

    name: str
    meaning: str
    per_pole: bool = False


START, OPERATE = Output("Str", "ACD", "start"), Output("Op", "ACT", "operate")
DIRECTION = Output("Dir", "ACD", "start")


def _nothing_to_derive(site: Site) -> Mapping[str, Value]:
    return {}


@dataclass(frozen=True, eq=False)
class Function(Generic[S]):
    """
    `wire` adds the function's kernels to a `Bay`; without it, this is only a group of settings.
    `mode` is the default; without it, the function always runs and never trips.
    `sends` are the outputs that the same function at the far end receives.
    `derive` gives the settings that depend on the nameplate.
    `is_fixed` if its settings shape the filters, and so change only with a restart.
    `is_essential` if a file must have it; any other may be absent from an older release's file.
    `is_users` if a user declared it: every relay then has it, and no file does.
    `for_faults` unless it answers something else than a fault, as breaker failure does.
    """

    name: str
    title: str
    prefix: str
    ln_class: str
    settings: type[S]
    wire: Callable[[Any, S, Status], None] | None = None
    mode: Mode | None = None
    outputs: tuple[Output, ...] = ()
    sends: tuple[Output, ...] = ()
    derive: Callable[[Site], Mapping[str, Value]] = _nothing_to_derive
    topologies: frozenset[Topology] = LINES
    scope: Scope = Scope.ZONE
    is_essential: bool = False
    is_fixed: bool = False
    is_users: bool = False
    inputs: tuple[Input, ...] = ()
    for_faults: bool = True

    def instances(self, topology: Topology, circuits: int) -> range:
        several = Scope.FEEDER if topology == Topology.BUS else Scope.ZONE
        count = circuits if self.scope in (several, Scope.BREAKER) else 1
        return range(1, count + 1 if topology in self.topologies else 1)

    @property
    def clears_faults(self) -> bool:
        return self.for_faults and OPERATE in self.outputs

    @cached_property
    def declared(self) -> dict[str, Setting]:
        """Its settings, `mode` among them."""
        if self.mode is None:
            return self.settings.declared
        mode = Setting(self.mode, "OpMod", "Trip, report only, or do not run", name="mode")
        return {"mode": mode} | self.settings.declared


EVERYWHERE = frozenset(Topology)
AnyFunction = Function[Any]
