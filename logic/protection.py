"""One relay's functions, wired from their settings into programs that run once a sample."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple, cast

import numpy as np

from compiled.struct import Bytes, Ints
from logic.bay import Bay, RelayLogic, SettingSheet
from logic.function import AnyFunction, Mode, Scope
from logic.functions.no_trip_report import NO_TRIP_REPORT
from logic.nameplate import Topology
from logic.registry import FUNCTIONS, REPORTS
from logic.samples import Sampling
from logic.system import SYSTEM


def wire(
    topology: Topology, sheets: Sequence[SettingSheet], rate_hz: int, decisions_only: bool = False
) -> RelayLogic:
    """`sheets` holds the settings of each circuit.

    With `decisions_only` it takes no new settings, and leaves out what is off or only reports.
    """
    nominal_hz = cast(int, sheets[0][SYSTEM]["frequency_hz"])
    timing = {"per_cycle": rate_hz // nominal_hz, "per_ms": rate_hz / 1e3, "nominal_hz": nominal_hz}
    logic = RelayLogic(topology, sheets, (Sampling(**timing), Sampling(**timing)), decisions_only)
    shared = {f: values for f, values in sheets[0].items() if f.scope == Scope.RELAY}
    logic.bays = [
        Bay(logic, circuit, {**shared, **sheet}) for circuit, sheet in enumerate(sheets, 1)
    ]
    for function in FUNCTIONS:
        for circuit in function.instances(topology, len(sheets)):
            bay = logic.bays[circuit - 1]
            # Even one that is off runs, unheard, so that it is ready when it is switched on.
            is_there = function.mode is None or function in bay.sheet
            if is_there and (_decides(bay, function) or not decisions_only):
                bay.status(function)
    return logic


def _decides(bay: Bay, function: AnyFunction) -> bool:
    if function.mode is None:
        return function not in (*REPORTS, NO_TRIP_REPORT)
    may_decide = function.for_faults or bool(function.sends)
    return bay.mode(function) >= (Mode.WATCH if may_decide else Mode.TRIP)


class Adjustment(NamedTuple):
    """What new settings change in running logic: for each struct, which bytes, and to what."""

    logic: RelayLogic
    patches: list[tuple[int, Ints, Bytes]]


def adjustment(running: RelayLogic, sheets: Sequence[SettingSheet], rate_hz: int) -> Adjustment:
    """Two fresh wirings differ exactly in what follows from their settings, and in no state."""
    old, new = (wire(running.topology, its, rate_hz) for its in (running.sheets, sheets))
    patches = []
    for n, (was, becomes) in enumerate(zip(_memories(old), _memories(new), strict=True)):
        if len(places := np.flatnonzero(was != becomes)):
            patches.append((n, places, becomes[places]))
    return Adjustment(new, patches)


def adjust(running: RelayLogic, change: Adjustment) -> None:
    """Between two samples. Filters and timers run on undisturbed."""
    structs = [struct for program in running.programs for struct in program.structs]
    for n, places, values in change.patches:
        structs[n].memory.reshape(1).view(np.uint8)[places] = values
    running.sheets = change.logic.sheets
    for bay, fresh in zip(running.bays, change.logic.bays, strict=True):
        bay.sheet = fresh.sheet


def _memories(logic: RelayLogic) -> Iterator[Bytes]:
    for program in logic.programs:
        yield from (struct.memory.reshape(1).view(np.uint8) for struct in program.structs)
