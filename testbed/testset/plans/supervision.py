"""Tests of switching onto a fault, and of what withholds the distance zones."""

import cmath
import math

from logic.function import Mode
from testbed.testset.plans.draft import Part, at
from testbed.testset.plans.subject import ABOVE, HOLD_S, PREFAULT_S, Subject, each_side

_DECISION_CYCLES = 2.5
_LOAD_PU = 0.5


def switch_onto_fault(it: Subject) -> None:
    breaker = f"{it.site}_CB"
    dead = {"seconds": PREFAULT_S, breaker: "open"}

    def fault(share: float) -> Part:
        amperes = at(share * it["pickup_pu"] * it.amperes, -math.degrees(cmath.phase(it.z1)))
        volts = min(abs(amperes * it.z1) / 2, it.volts / 2)
        return {"seconds": HOLD_S, breaker: "closed", it.i: amperes, it.v: volts}

    for share, operates in each_side():
        it.add(
            f"closing at {share:.0%} of pickup", it.either(operates), states=[dead, fault(share)]
        )
    in_time = it.expect(max_ms=_DECISION_CYCLES * it.cycle_ms)
    it.add("closing at twice pickup", in_time, states=[dead, fault(2)])
    live = {breaker: "closed", it.v: it.volts, it.i: _LOAD_PU * it.amperes}
    window_s = it["window_ms"] / 1e3
    it.add(
        "a fault after its window",
        it.either(False),
        states=[dead, {"seconds": ABOVE * window_s + 2 * it.cycle_ms / 1e3} | live, fault(2)],
    )


def _zones(it: Subject) -> list[str]:
    names = (f"21-z{n}" for n in (1, 2, 3))
    return [name for name in names if it.settings_of(name).get("mode", Mode.OFF) != Mode.OFF]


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
            *(it.expect(of=zone, never=True) for zone in _zones(it)),
            states=[load, {"seconds": 1.5, lost: 0}],
        )
    it.add("a fault", it.either(False, "start"), impedance=it.point("AG", it.z1 / 2))


def power_swing(it: Subject) -> None:
    """The sources are alike, so that the swing's centre is the middle of the line."""
    sources = {"behind_ohm": it.source, "ahead_ohm": it.source + it.z1}
    it.add(
        "a pole slips through the zones",
        it.expect("start"),
        *(it.expect(of=zone, never=True) for zone in _zones(it)),
        swing={"at": it.site, **sources, "slip_hz": 1},
    )
