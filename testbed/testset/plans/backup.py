"""Tests of the back-up elements, after IEC 60255-127, -151 and -181."""

from testbed.testset.plans.draft import Part, at
from testbed.testset.plans.subject import ABOVE, BELOW, HOLD_S, PREFAULT_S, Subject, each_side

_FILTER_CYCLES, _FREQUENCY_CYCLES, _RATE_CYCLES = 2, 8, 15
_LONGEST_S = 120
_LOAD_PU, _MARGIN_HZ = 0.3, 0.05
# A ramp of frequency is a state for each step; it stays within what the relay tracks.
_STEP_MS, _MOST_DEVIATION = 5, 0.11


def _healthy(it: Subject) -> Part:
    return {"seconds": PREFAULT_S, it.v: it.volts, it.i: _LOAD_PU * it.amperes}


def _add_time(it: Subject, state: Part, measuring_cycles: float, before: Part) -> None:
    delay_ms = it["delay_ms"]
    most_ms = ABOVE * delay_ms + measuring_cycles * it.cycle_ms
    if most_ms < _LONGEST_S * 1e3:
        in_time = it.expect(min_ms=BELOW * delay_ms, max_ms=most_ms)
        it.add("time", in_time, states=[before, state | {"seconds": most_ms / 1e3 + 0.05}])


def voltage(it: Subject) -> None:
    is_under = it.function.name.startswith("27")

    def state(share: float) -> Part:
        """The current changes too, as it does not when a fuse blows."""
        volts = share * it["pickup_pu"] * it.volts
        return {"seconds": HOLD_S, it.v: volts, it.i: 2 * _LOAD_PU * it.amperes}

    for share, is_above in each_side():
        starts = it.either(is_above != is_under, "start")
        it.add(f"at {share:.0%} of pickup", starts, states=[_healthy(it), state(share)])
    _add_time(it, state(0.8 if is_under else 1.1), _FILTER_CYCLES, _healthy(it))
    if is_under:
        blown = {"seconds": HOLD_S, it.v + "A": 0}
        it.add("a blown fuse", it.either(False), states=[_healthy(it), blown])


def frequency(it: Subject) -> None:
    sign = -1 if it.function.name == "81U" else 1
    longest_ms = _FREQUENCY_CYCLES * it.cycle_ms
    for side, limits in ((-1, {"never": True}), (1, {"max_ms": longest_ms})):
        hz = it["pickup_hz"] + side * sign * _MARGIN_HZ
        state = {"seconds": 2 * HOLD_S, "hz": hz}
        it.add(f"at {hz:.2f} Hz", it.expect("start", **limits), states=[_healthy(it), state])
    beyond = {"hz": it["pickup_hz"] + 4 * sign * _MARGIN_HZ}
    _add_time(it, beyond, _FREQUENCY_CYCLES, _healthy(it))
    low = beyond | {"seconds": 2 * HOLD_S, it.v: BELOW * it["voltage_pu"] * it.volts}
    it.add("at too low a voltage", it.either(False, "start"), states=[_healthy(it), low])


def frequency_rate(it: Subject) -> None:
    nominal_hz = it.system.frequency_hz
    needed_s = it["delay_ms"] / 1e3 + _RATE_CYCLES / nominal_hz
    for share, operates in ((0.9, False), (1.1, True)):
        rate = share * it["rate"]
        if rate * needed_s > _MOST_DEVIATION * nominal_hz or needed_s > _LONGEST_S / 4:
            it.draft.warnings.append(
                f"not tested: {it.title} at {share:.0%}; the ramp is too long."
            )
            continue
        ends = {"from": float(nominal_hz), "to": nominal_hz - rate * needed_s}
        it.add(
            f"falling at {share:.0%} of its setting",
            it.expect() if operates else it.expect(never=True),
            states=[_healthy(it)],
            ramp={"input": "hz", **ends, "step": rate * _STEP_MS / 1e3, "dwell_ms": _STEP_MS},
        )
    jump = {"seconds": needed_s, it.v: at(it.volts, 25), it.i: at(_LOAD_PU * it.amperes, 25)}
    it.add("a phase jump", it.either(False), states=[_healthy(it), jump])


def directional_earth(it: Subject) -> None:
    healthy = {"seconds": PREFAULT_S, it.v: it.volts}

    def fault(share: float, turn_deg: float = 0) -> Part:
        """Phase A sags, so −3 V0 lies along it."""
        amperes = at(share * it["pickup_pu"] * it.amperes, turn_deg - it["angle_deg"])
        sag_pu = min(max(2 * it["voltage_pu"], 0.1), 1)
        return {"seconds": HOLD_S, it.v + "A": (1 - sag_pu) * it.volts, it.i + "A": amperes}

    for share, operates in each_side():
        it.add(
            f"at {share:.0%} of pickup",
            it.either(operates, "start"),
            states=[healthy, fault(share)],
        )
    for turn_deg in (-80, 80, -90, 90, 180):
        starts = it.either(abs(turn_deg) < 85, "start")
        it.add(f"{turn_deg}° from its angle", starts, states=[healthy, fault(2, turn_deg)])
    _add_time(it, fault(2), _FILTER_CYCLES, healthy)
