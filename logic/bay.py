"""What a function is wired into: the inputs, shared measurements and programs of one circuit."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any, TypeVar, cast

from compiled.program import Program
from logic.function import AnyFunction, Function, Input, Mode, Output
from logic.nameplate import Topology
from logic.samples import Sampling, ThreePhase
from logic.settings import Settings, Value
from logic.status import Blocked, Signal, Status
from logic.system import SYSTEM, phase_letters

S = TypeVar("S", bound=Settings)
T = TypeVar("T")

# The values of one circuit's settings, by function and setting name.
SettingSheet = Mapping[AnyFunction, Mapping[str, Value]]


class Stage(IntEnum):
    """Local samples run at once; paired samples when the far end's have arrived too."""

    LOCAL = 0
    PAIRED = 1


@dataclass
class RelayLogic:
    """What the bays of one relay share. Inputs are named as in "local1.I" and "far2.V".

    `answers` may run between two samples, when a far end's signal has changed.
    Each of `failures` says what error a user's function has raised, if any.
    One that `is_final` takes no new settings, so it need not run what they might switch on.
    """

    topology: Topology
    sheets: Sequence[SettingSheet]
    sampling: tuple[Sampling, Sampling]
    is_final: bool = False
    programs: tuple[Program, Program] = field(default_factory=lambda: (Program(), Program()))
    answers: Program = field(default_factory=Program)
    analog: dict[tuple[Stage, str], ThreePhase] = field(default_factory=dict)
    binary: dict[str, Signal] = field(default_factory=dict)
    bays: list["Bay"] = field(default_factory=list)
    failures: list[Callable[[], str | None]] = field(default_factory=list)


def far_signal_name(circuit: int, function: AnyFunction, output: Output) -> str:
    return f"far{circuit}.{function.name}.{output.data_object}"


def input_name(circuit: int, function: AnyFunction, signal: Input) -> str:
    return f"local{circuit}.{function.name}.{signal.name}"


def mode_in(sheet: SettingSheet, function: AnyFunction) -> Mode:
    """A function that an older file does not have is off."""
    if function.mode is None:
        return Mode.WATCH
    values = sheet.get(function)
    return Mode.OFF if values is None else cast(Mode, values.get("mode", function.mode))


class Bay:
    """Whatever is asked for is wired first, once, so that it runs before what asked for it.

    A bus's functions are in its first feeder's bay, but for those that each breaker has.
    """

    trip: Status  # of its zone, once the trip is wired

    def __init__(self, logic: RelayLogic, circuit: int, sheet: SettingSheet) -> None:
        self.logic, self.circuit, self.sheet = logic, circuit, sheet
        self.sampling = logic.sampling[Stage.LOCAL]
        self.statuses: dict[AnyFunction, Status] = {}
        self.stages: dict[AnyFunction, Stage] = {}
        self.answering: set[AnyFunction] = set()
        self._settings: dict[AnyFunction, Settings] = {}
        self._shared: dict[object, Any] = {}
        self.system = self.settings(SYSTEM)

    @property
    def neighbour(self) -> "Bay":
        """The other circuit of a double circuit; on a single one, this one."""
        is_double = self.logic.topology == Topology.PARALLEL
        return self.logic.bays[self.circuit % len(self.logic.bays)] if is_double else self

    @property
    def zone(self) -> "Bay":
        """The bay that trips this one's breaker."""
        return self.logic.bays[0] if self.logic.topology == Topology.BUS else self

    @property
    def letters(self) -> str:
        """The names of the logic's three phases."""
        return phase_letters(self.system)

    def settings(self, function: Function[S]) -> S:
        if function not in self._settings:
            values = self.sheet.get(function, {})
            own = {name: value for name, value in values.items() if name != "mode"}
            self._settings[function] = function.settings(**own)
        return cast(S, self._settings[function])

    def mode(self, function: AnyFunction) -> Mode:
        return mode_in(self.sheet, function)

    def status(self, function: AnyFunction) -> Status:
        """A function that supervises another runs for it, whatever its own mode."""
        if function not in self.statuses:
            self.statuses[function] = Status(blocked=Blocked.NO_SAMPLES)
            if function.wire:
                function.wire(self, self.settings(function), self.statuses[function])
        return self.statuses[function]

    def shared(self, wire: Callable[["Bay"], T]) -> T:
        """A measurement that several functions use."""
        if wire not in self._shared:
            self._shared[wire] = wire(self)
        return cast(T, self._shared[wire])

    def pair(self, function: AnyFunction) -> None:
        """Say that a function decides in the paired stage."""
        self.stages[function] = Stage.PAIRED

    def run(self, step: Callable[..., None], *structs: Any, stage: Stage = Stage.LOCAL) -> None:
        self.logic.programs[stage].add(step, *structs)

    def answer(self, function: AnyFunction, step: Callable[..., None], *structs: Any) -> None:
        """A step that may run between two samples too. It must move no timer."""
        self.answering.add(function)
        self.logic.answers.add(step, *structs)

    def samples(self, name: str, stage: Stage = Stage.LOCAL) -> ThreePhase:
        return self.logic.analog.setdefault((stage, name), ThreePhase())

    def breaker_open(self, pole: str = "") -> Signal:
        return self.logic.binary.setdefault(f"local{self.circuit}.CB{pole}", Signal())

    def input(self, function: AnyFunction, signal: Input) -> Signal:
        return self.logic.binary.setdefault(input_name(self.circuit, function, signal), Signal())

    def far(self, function: AnyFunction, output: Output) -> Signal:
        name = far_signal_name(self.circuit, function, output)
        return self.logic.binary.setdefault(name, Signal())
