"""The acceptance plan of a station's own relays, from their settings."""

from collections.abc import Callable, Iterable, Iterator

from ied.config import RelayConfig
from logic.bay import mode_in
from logic.function import OPERATE, Mode
from logic.functions.trip import TRIP
from logic.nameplate import Topology
from testbed.testset.plans import (
    backup,
    differential,
    direction,
    distance,
    double_circuit,
    overcurrent,
    supervision,
    terminal,
)
from testbed.testset.plans.draft import Draft
from testbed.testset.plans.subject import Subject

_TRIP_CYCLES = 3
_RETRIES = 2


def _trips(it: Subject) -> None:
    """The whole relay in the simulator, if a differential is set to trip."""
    sheet = it.relay.sheets[it.circuit - 1]
    if not any(f.name.startswith("87") and mode_in(sheet, f) == Mode.TRIP for f in sheet):
        return
    is_bus = it.relay.topology == Topology.BUS
    inside = "" if is_bus else " place=0.3" + f" circuit={it.circuit}" * (it.relay.circuits > 1)
    for kind in ("AG", "BC", "ABC"):
        in_time = it.expect("", max_ms=_TRIP_CYCLES * it.cycle_ms)
        it.add(f"{kind} inside", in_time, fault=f"{kind}{inside} ohm=1", stuck=False)
    for line in ("LINE_2",) if is_bus else ("NEXT", "BEHIND"):
        fault = f"AG on={line} place=0.1 ohm=1 lasts_s=0.08"
        it.add(f"AG outside, on {line}", it.expect("", never=True), fault=fault, stuck=False)


# By how a function's name begins.
_WRITERS: dict[str, Callable[[Subject], None]] = {
    "21-z": distance.tests,
    "25": terminal.synchro_check,
    "27": backup.voltage,
    "59": backup.voltage,
    "67N": backup.directional_earth,
    "81R": backup.frequency_rate,
    "81": backup.frequency,
    "50BF": terminal.breaker_failure,
    "79": terminal.reclosing,
    "85-dtt": terminal.transfer_trip,
    "control": terminal.control,
    "pole-discordance": terminal.pole_discordance,
    "single-pole": terminal.single_pole,
    "51": overcurrent.tests,
    "67": direction.elements,
    "85-": direction.schemes,
    "87": differential.tests,
    "parallel-single": double_circuit.single,
    "parallel-": double_circuit.difference,
    "sotf": supervision.switch_onto_fault,
    "fuse-failure": supervision.fuse_failure,
    "open-pole": supervision.open_pole,
    "ct-supervision": differential.open_ct,
    "power-swing": supervision.power_swing,
    TRIP.name: _trips,
}


def _subjects(draft: Draft, relays: Iterable[RelayConfig]) -> Iterator[Subject]:
    for relay in relays:
        for circuit, sheet in enumerate(relay.sheets, 1):
            for function, values in sheet.items():
                if mode_in(sheet, function) != Mode.OFF and values.get("enabled", True):
                    yield Subject(draft, relay, circuit, function)


def _draft(title: str) -> Draft:
    note = (
        "Every limit comes from the settings and the textbook's formula. A function is judged by "
        "its own signal, so others may trip meanwhile, and the breakers stay closed."
    )
    return Draft({"title": title, "stuck": True, "retries": _RETRIES}, [note])


def acceptance(relays: Iterable[RelayConfig]) -> Draft:
    draft = _draft("Acceptance")
    for it in _subjects(draft, relays):
        name = it.function.name
        if writer := next((its for key, its in _WRITERS.items() if name.startswith(key)), None):
            writer(it)
        elif OPERATE in it.function.outputs:
            draft.warnings.append(f"not tested: {it.title}, for which no formula is known.")
    return draft


def zone_1(relays: Iterable[RelayConfig]) -> Draft:
    draft = _draft("Zone 1's time against place and source ratio")
    for it in _subjects(draft, relays):
        if it.function.name == "21-z1":
            distance.diagram(it)
    return draft
