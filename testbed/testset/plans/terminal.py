"""Tests of the functions that move a breaker. The plan sets the positions; no command does."""

from logic.function import Mode
from logic.nameplate import Topology
from testbed.testset.plans.draft import Part, at
from testbed.testset.plans.subject import ABOVE, BELOW, HOLD_S, PREFAULT_S, Subject, each_side

_TRIP_CYCLES, _FAULT_PU = 3, 5
_FAULT_S, _FAR_CLOSES_S = 0.05, 0.2
_LONGEST_PREFAULT_S = 60


def _inside(it: Subject, kind: str) -> str:
    if it.relay.topology == Topology.BUS:
        return f"{kind} ohm=1"
    return f"{kind} place=0.3" + f" circuit={it.circuit}" * (it.relay.circuits > 1) + " ohm=1"


def _has_differential(it: Subject) -> bool:
    names = "87L-incremental", "87B-sequence"
    if not (found := any(it.settings_of(name).get("mode") == Mode.TRIP for name in names)):
        it.draft.warnings.append(f"not tested: {it.title}, which needs a differential to trip.")
    return found


def _is_wired(it: Subject, setting: str) -> bool:
    return bool(it.settings_of("breaker").get(setting))


def _recovery_s(it: Subject) -> float:
    """Until an earlier shot no longer counts."""
    recloser = it.settings_of("79")
    is_on = recloser.get("mode") == Mode.TRIP and _is_wired(it, "closes")
    ms = recloser["reclaim_ms"] if is_on else it.settings_of("single-pole")["three_pole_ms"]
    return float(PREFAULT_S + ms / 1e3)


def _failing(it: Subject) -> tuple[Part, Part]:
    """A fault that no breaker clears, and when the back-up trip is due."""
    due_ms = it.settings_of("50BF")["backup_ms"]
    limits = {"min_ms": due_ms, "max_ms": due_ms + _TRIP_CYCLES * it.cycle_ms}
    return {"fault": _inside(it, "ABC"), "seconds": due_ms / 1e3 + HOLD_S}, limits


def breaker_failure(it: Subject) -> None:
    if (it.relay.topology == Topology.BUS and it.circuit > 1) or not _has_differential(it):
        return
    shot, in_time = _failing(it)
    starts = it.expect("start", max_ms=_TRIP_CYCLES * it.cycle_ms)
    if it["mode"] == Mode.TRIP:
        it.add("a stuck breaker", starts, it.expect(**in_time), **shot)
        it.add("a sound breaker", starts, it.either(False), **shot, stuck=False)
    else:
        it.add("watching, it sends no back-up trip", starts, it.either(False), **shot)


def transfer_trip(it: Subject) -> None:
    sends = it["mode"] == Mode.TRIP
    if it.settings_of("50BF").get("mode") == Mode.TRIP and _has_differential(it):
        shot, in_time = _failing(it)
        it.add(
            "a stuck breaker", it.expect("send", **in_time if sends else {"never": True}), **shot
        )
    opened = {"seconds": HOLD_S} | {site.breaker: "open" for site in it.sites}
    it.add(
        "this end opens",
        it.either(sends and it["on_opening"], "send"),
        states=[{"seconds": PREFAULT_S, it.v: it.volts}, opened],
    )


def single_pole(it: Subject) -> None:
    if not (_is_wired(it, "single_pole") and _has_differential(it)):
        return
    for kind in ("AG", "BG", "CG", "BCG"):
        poles = kind[0] if len(kind) == 2 else "ABC"
        expected = (
            {"ied": it.relay.name, "signal": f"PTRC{it.circuit}.Tr.phs{pole}"}
            | ({"max_ms": _TRIP_CYCLES * it.cycle_ms} if pole in poles else {"never": True})
            for pole in "ABC"
        )
        prefault_s = min(_recovery_s(it), _LONGEST_PREFAULT_S)
        it.add(
            f"{kind} opens {poles}", *expected, fault=_inside(it, kind), seconds=_FAULT_S,
            prefault_s=prefault_s, stuck=False,
        )  # fmt: skip


def pole_discordance(it: Subject) -> None:
    opened = {"seconds": ABOVE * it["delay_ms"] / 1e3 + HOLD_S, f"{it.site}_CB": "open"}
    it.add("three poles open", it.either(False), states=[{"seconds": PREFAULT_S}, opened])


def synchro_check(it: Subject) -> None:
    if not _is_wired(it, "closes"):
        return
    rest = {"seconds": PREFAULT_S, f"{it.site}_CB": "open", it.v: it.volts}
    line, hold_ms = f"{it.site}L_V", 3 * it["hold_ms"]
    opposed = rest | {line: at(it.volts, 180)}
    for share, is_beyond in each_side():
        for name, phasor in (
            ("angle", at(it.volts, share * it["angle_deg"])),
            ("difference", (1 + share * it["difference_pu"]) * it.volts),
        ):
            it.add(
                f"{share:.0%} of its {name}",
                it.either(not is_beyond, "start", hold_ms),
                states=[opposed, {"seconds": HOLD_S + hold_ms / 1e3, line: phasor}],
            )
    blown = {"seconds": HOLD_S + hold_ms / 1e3, it.v: 0}
    it.add("blown fuses are no dead bus", it.either(False, "start"), states=[opposed, blown])


def reclosing(it: Subject) -> None:
    """The far relay takes part, by its GOOSE."""
    if not (_is_wired(it, "closes") and _has_differential(it)):
        return
    own, far = it.site, it.far
    buses, lines = [f"{own[0]}_V", f"{far[0]}_V"], [f"{own}L_V", f"{far}L_V"]
    states: list[Part] = [
        {"seconds": _recovery_s(it)} | dict.fromkeys([*buses, *lines], it.volts),
        {"seconds": _FAULT_S, it.i: at(_FAULT_PU * it.amperes, -80)},
        {"seconds": _FAR_CLOSES_S, it.i: 0, f"{own}_CB": "open", f"{far}_CB": "open"}
        | dict.fromkeys(lines, 0),
    ]
    due_ms = it["three_pole_ms"] - 1e3 * _FAULT_S
    if not it["leads"]:
        states.append({f"{far}_CB": "closed"} | dict.fromkeys(lines, it.volts))
        due_ms -= 1e3 * _FAR_CLOSES_S
    least_ms = max(due_ms, it["follow_ms"] * (not it["leads"]))
    most_ms = (
        ABOVE * max(least_ms, 2 * it.settings_of("25")["hold_ms"]) + _TRIP_CYCLES * it.cycle_ms
    )
    states[-1]["seconds"] = most_ms / 1e3 + HOLD_S
    limits = {"min_ms": BELOW * least_ms, "max_ms": most_ms}
    closes = it.expect("start", **limits if it["mode"] == Mode.TRIP else {"never": True})
    it.add("three-pole dead time", closes, states=states)
    if it["leads"]:
        dark = [*states[:-1], states[-1] | {buses[0]: 0}]
        it.add("no closing from a dead bus", it.either(False, "start"), states=dark)
    else:
        turned = [*states[:-1], states[-1] | dict.fromkeys(lines, at(it.volts, 90))]
        it.add("no closing out of step", it.either(False, "start"), states=turned)


def control(it: Subject) -> None:
    """Only a client can give a command."""
    outputs = (f"CSWI{it.circuit}.{name}" for name in ("OpOpn", "OpCls"))
    expected = ({"ied": it.relay.name, "signal": name, "never": True} for name in outputs)
    it.add("a fault gives no command", *expected, fault=_inside(it, "ABC"), stuck=False)
