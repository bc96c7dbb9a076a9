"""Turning changes of the functions' outputs into events."""

from collections.abc import Iterator
from typing import Any

from ied.outputs import Outputs, Snapshot
from ied.terminal_events import TELLERS
from logic.bay import Bay
from logic.function import Mode
from logic.functions.fault_report import FaultReport
from logic.functions.no_trip_report import NO_TRIP_REPORT
from logic.functions.trip import ANY_TRIP, TRIP, breakers, own_breaker
from logic.measurement.fault_type import EARTH, FaultType
from logic.registry import REPORTS
from logic.settings import word
from logic.status import REASONS, WHY, Blocked, Direction, Reason
from logic.system import LINE, base_ohms

Told = tuple[str, dict[str, Any]]

SIGNAL_WORDS = {
    "TxPrm": "permissive", "TxTr": "transfer trip", "TxBlk": "block", "TxFwd": "forward bit",
    "EchoWei": "weak-end bit", "TxOpn": "breaker open", "TxCls": "breaker closed",
    "TxRec": "will reclose",
}  # fmt: skip
_DIRECTIONS = {Direction.FORWARD.value: "forward", Direction.REVERSE.value: "reverse"}
_TYPE_NAMES = {"".join(sorted(kind.name)): kind.name for kind in FaultType}


def changes(bay: Bay, outputs: Outputs, was: Snapshot, everyone: list[Outputs]) -> Iterator[Told]:
    now, function = outputs.now, outputs.function
    if now._replace(blocked=was.blocked) == was or outputs.mode == Mode.OFF or function is ANY_TRIP:
        return
    about = {"function": function.name, "breaker": bay.settings(TRIP).breaker}
    each_breaker = [about | {"breaker": name} for name in breakers(bay)]
    if function is TRIP:
        if now.operate < was.operate:
            yield from (("reset", its) for its in each_breaker)
        elif now.phases & ~was.phases:
            how = {"by": _tripping(bay, everyone), "phases": outputs.phases(now.phases)}
            yield from (("trip", {"breaker": name} | how) for name in breakers(bay))
    elif function in TELLERS:
        about["breaker"] = own_breaker(bay)
        yield from ((kind, about | its) for kind, its in TELLERS[function](bay, outputs, was))
    elif function is NO_TRIP_REPORT:
        if now.start > was.start and (found := _not_operated(bay, outputs.circuit, everyone)):
            yield "not_tripped", {"breaker": about["breaker"], "functions": found}
    elif function in REPORTS:
        if now.start > was.start:
            yield "disturbance", about
    elif function.mode is None:
        if now.start != was.start:
            yield "alarm", about | {"on": bool(now.start)} | _phases(outputs)
    else:
        if now.direction and now.direction != was.direction:
            yield "direction", about | {"direction": _DIRECTIONS[now.direction]}
        elif now.start > was.start:
            yield "start", about
        for output in function.sends:
            if (on := getattr(now, output.field)) != getattr(was, output.field):
                yield "sent", about | {"signal": SIGNAL_WORDS[output.data_object], "on": bool(on)}
        if now.operate > was.operate:
            how = {"mode": word(outputs.mode), "phases": outputs.phases(now.phases)}
            yield from (("operate", its | how) for its in each_breaker)


def _tripping(bay: Bay, everyone: list[Outputs]) -> list[str]:
    """A function may have reset while the poles were being chosen."""
    peers = [
        its
        for its in everyone
        if its.mode == Mode.TRIP and bay.logic.bays[its.circuit - 1].zone is bay
    ]
    found = [its for its in peers if its.now.operate]
    found = found or sorted(peers, key=lambda its: its.operated_utc_ns)[-1:]
    return list(dict.fromkeys(its.function.name for its in found))


def _phases(outputs: Outputs) -> dict[str, str]:
    return {"phases": outputs.phases(outputs.now.phases)} if outputs.now.phases else {}


def _not_operated(bay: Bay, circuit: int, everyone: list[Outputs]) -> list[dict[str, str]]:
    found = []
    for its in everyone:
        may_operate = its.circuit == circuit and its.mode and its.function.clears_faults
        if may_operate and not its.now.operate:
            reason, why = _why(bay.statuses[its.function].reason, its.now)
            found.append({"function": its.function.name, "reason": reason, "why": why})
    return found


def _why(reason: Reason, now: Snapshot) -> tuple[str, str]:
    if now.blocked:
        return "blocked", f"blocked: {REASONS[Blocked(now.blocked)]}"
    if reason > Reason.NONE:
        return "withheld", f"withheld: {WHY[reason]}"
    if reason == Reason.NONE:
        reason = Reason.TIMING
    return word(reason), WHY[reason]


def blocking(changed: dict[Outputs, Snapshot]) -> Iterator[Told]:
    """One event for all the protection functions that were blocked, or freed, together."""
    by_reason: dict[int, dict[str, None]] = {}
    for outputs, was in changed.items():
        if outputs.now.blocked != was.blocked and outputs.function.mode and outputs.mode:
            by_reason.setdefault(outputs.now.blocked, {})[outputs.function.name] = None
    for reason, functions in by_reason.items():
        if reason == Blocked.NO:
            yield "unblocked", {"functions": list(functions)}
        else:
            yield "blocked", {"functions": list(functions), "reason": REASONS[Blocked(reason)]}


def fault(bay: Bay, outputs: Outputs, report: FaultReport) -> Told:
    name = outputs.phases(report.fault_type) + ("G" if report.fault_type & EARTH else "")
    impedance = report.impedance * base_ohms(bay.system)
    length_km, has_line = bay.settings(LINE).length_km, LINE in bay.sheet
    return "fault", {
        "type": _TYPE_NAMES[name],
        "direction": _DIRECTIONS.get(report.direction),
        "location_km": round(report.x * length_km, 2) if report.x >= 0 else None,
        "z_ohm": [round(impedance.real, 3), round(impedance.imag, 3)] if has_line else None,
        "known_after_ms": round(report.age_samples / bay.sampling.per_ms, 2),
        "two_ended": report.two_ended,
        "current_a": round(report.current * bay.system.rated_current_a, 1),
        "breaker": bay.settings(TRIP).breaker,
    }
