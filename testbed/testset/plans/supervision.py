"""Tests of switching onto a fault, and of what withholds the distance zones."""

import cmath
import math

from logic.nameplate import End
from testbed.testset.plans.draft import Part, at
from testbed.testset.plans.subject import ABOVE, BELOW, HOLD_S, PREFAULT_S, Subject, each_side

_DECISION_CYCLES = 2.5
_LOAD_PU = 0.5
# A breaker's poles part within the first; the filter and the decision take the rest.
_DISCORD_CYCLES = 3, 5


def switch_onto_fault(it: Subject) -> None:
    breaker = f"{it.site}_CB"
    dead = {"seconds": PREFAULT_S, breaker: "open"}

    def fault(share: float, turned_deg: float = 0) -> Part:
        angle_deg = turned_deg - math.degrees(cmath.phase(it.z1))
        amperes = at(share * it["pickup_pu"] * it.amperes, angle_deg)
        volts = min(abs(amperes * it.z1) / 2, it.volts / 2)
        return {"seconds": HOLD_S, breaker: "closed", it.i: amperes, it.v: volts}

    # The element has no direction. Ahead, zone 2 would stand in for its pickup.
    for share, operates in each_side():
        it.add(
            f"closing at {share:.0%} of pickup",
            it.either(operates),
            states=[dead, fault(share, 180)],
        )
    if it.system.end == End.M:
        it.add("closing at half of pickup, in zone 2", it.either(True), states=[dead, fault(0.5)])
    in_time = it.expect(max_ms=_DECISION_CYCLES * it.cycle_ms)
    it.add("closing at twice pickup", in_time, states=[dead, fault(2)])
    live = {breaker: "closed", it.v: it.volts, it.i: _LOAD_PU * it.amperes}
    window_s = it["window_ms"] / 1e3
    it.add(
        "a fault after its window",
        it.either(False),
        states=[dead, {"seconds": ABOVE * window_s + 2 * it.cycle_ms / 1e3} | live, fault(2)],
    )


def fuse_failure(it: Subject) -> None:
    load = {"seconds": PREFAULT_S, it.v: it.volts}
    load |= {f"{site.name}_I": _LOAD_PU * it.amperes for site in it.sites}
    for share, operates in each_side():
        sag = {"seconds": HOLD_S, it.v + "A": (1 - share * it["voltage_pu"]) * it.volts}
        it.add(
            f"a loss of {share:.0%} of its setting",
            it.either(operates, "start"),
            states=[load, sag],
        )
    for name, lost in (("one fuse", it.v + "A"), ("all fuses", it.v)):
        it.add(
            name,
            it.either(True, "start"),
            *(it.expect(of=zone, never=True) for zone in it.others("21-z")),
            states=[load, {"seconds": 1.5, lost: 0}],
        )
    it.add("a fault", it.either(False, "start"), impedance=it.point("AG", it.z1 / 2))


def open_pole(it: Subject) -> None:
    charging_pu = it.settings_of("line")["charging_current_a"] / it.amperes
    least_pu = it["current_pu"] + charging_pu
    load_a = max(_LOAD_PU, 4 * least_pu) * it.amperes
    load = {"seconds": PREFAULT_S, it.v: it.volts, it.i: load_a}
    least_ms, most_ms = (cycles * it.cycle_ms for cycles in _DISCORD_CYCLES)
    for phase in "ABC":
        it.add(
            f"pole {phase} opens",
            it.expect("start", min_ms=least_ms, max_ms=most_ms),
            *(it.expect("start", of=zone, never=True) for zone in it.others("21-z")),
            states=[load, {"seconds": HOLD_S, it.i + phase: 0}],
        )
    for name, left_pu, is_open in (
        ("95% of its setting", BELOW * it["current_pu"], True),
        ("105% of its setting and the charging current", ABOVE * least_pu, False),
    ):
        # Currents alone, so that no allowance for charging current moves the threshold.
        states = [load | {it.v: 0}, {"seconds": HOLD_S, it.i + "A": left_pu * it.amperes}]
        expect = it.expect("start") if is_open else it.expect("start", never=True)
        it.add(f"one phase falls to {name}", expect, states=states)
    opened = {"seconds": HOLD_S, it.i: 0}
    it.add("all three poles open", it.either(False, "start"), states=[load, opened])
    it.add(
        "reset once the pole has closed",
        it.expect("start", edge="fall", max_ms=_DECISION_CYCLES * it.cycle_ms),
        states=[load, {"seconds": HOLD_S, it.i + "A": 0}, load | {"seconds": HOLD_S}],
    )


def power_swing(it: Subject) -> None:
    """The sources are alike, so that the swing's centre is the middle of the line."""
    sources = {"behind_ohm": it.source, "ahead_ohm": it.source + it.z1}
    it.add(
        "a pole slips through the zones",
        it.expect("start"),
        *(it.expect(of=zone, never=True) for zone in it.others("21-z")),
        swing={"at": it.site, **sources, "slip_hz": 1},
    )
