"""Tests of overcurrent functions, after IEC 60255-151."""

import cmath
import math

import numpy as np

from logic.settings import written
from testbed.testset.plans.draft import Part, at
from testbed.testset.plans.subject import (
    ABOVE,
    BELOW,
    HOLD_S,
    PREFAULT_S,
    TOLERANCE,
    Subject,
    each_side,
)

# k, α and c of t = multiplier · (k / (M^α − 1) + c), as the standard lists them. They are written
# out a second time here, so that a slip in the relay's own table shows.
_CURVES = {
    "iec-inverse": (0.14, 0.02, 0.0),
    "iec-very": (13.5, 1.0, 0.0),
    "iec-extreme": (80.0, 2.0, 0.0),
    "iec-long": (120.0, 1.0, 0.0),
    "ieee-moderate": (0.0515, 0.02, 0.114),
    "ieee-very": (19.61, 2.0, 0.491),
    "ieee-extreme": (28.2, 2.0, 0.1217),
}
_MULTIPLES = (2, 5, 10, 20)
_LONGEST_S = 120
_FILTER_CYCLES = 2


def time_s(it: Subject, multiple: float) -> float:
    if (curve := written(it["curve"])) == "definite":
        return float(it["delay_ms"]) / 1e3
    k, alpha, c = _CURVES[curve]
    return float(it["multiplier"] * (k / (multiple**alpha - 1) + c))


def tests(it: Subject) -> None:
    pickup_a, is_earth = it["pickup_pu"] * it.amperes, it.function.name.endswith("N")
    lag_deg = math.degrees(cmath.phase(it.z1))
    shifts_deg = dict(
        zip("ABC", (0, 120, -120) if it.system.rotation else (0, -120, 120), strict=True)
    )
    healthy = {"seconds": PREFAULT_S, it.v: it.volts}

    def fault(phase: str, amperes: float, seconds: float, turn_deg: float = 0) -> Part:
        """A fault to earth, whose sag gives the direction."""
        return {
            "seconds": seconds,
            it.v + phase: at(it.volts / 2, shifts_deg[phase]),
            it.i + phase: at(amperes, shifts_deg[phase] - lag_deg + turn_deg),
        }

    if not it["forward_only"]:
        it.add_pickup_and_drop_off(it.i + "A", pickup_a, "start", {it.v: it.volts})
    for phase in "ABC":
        for share, operates in each_side():
            it.add(
                f"phase {phase} at {share:.0%} of pickup",
                it.either(operates, "start"),
                states=[healthy, fault(phase, share * pickup_a, HOLD_S)],
            )
    curve = [(float(m), time_s(it, m) * 1e3) for m in np.geomspace(1.2, 25, 24)]
    chart = it.chart(curve, x="multiple of pickup", y="ms", log=True)
    for multiple in (m for m in _MULTIPLES if time_s(it, m) < _LONGEST_S):
        time_ms = time_s(it, multiple) * 1e3
        most_ms = time_ms + max(TOLERANCE * time_ms, _FILTER_CYCLES * it.cycle_ms)
        it.add(
            f"time at {multiple} times pickup",
            it.expect(min_ms=BELOW * time_ms, max_ms=most_ms),
            states=[healthy, fault("A", multiple * pickup_a, ABOVE * most_ms / 1e3 + 0.05)],
            chart=chart,
            point=[multiple],
        )
    it.add(
        "reset once the current has gone",
        it.expect("start", edge="fall", max_ms=_FILTER_CYCLES * it.cycle_ms),
        states=[healthy, fault("A", 2 * pickup_a, HOLD_S), {"seconds": HOLD_S, it.i: 0}],
    )
    it.add(
        "a fault behind",
        it.either(not it["forward_only"], "start"),
        states=[healthy, fault("A", 2 * pickup_a, HOLD_S, 180)],
    )
    if is_earth:
        it.add(
            "balanced current",
            it.expect("start", never=True),
            states=[
                healthy,
                {"seconds": HOLD_S, it.i: at(2 * pickup_a, -lag_deg), "offset_ms": 30},
            ],
        )
