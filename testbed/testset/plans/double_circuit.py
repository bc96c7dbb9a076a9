"""Tests of the functions that compare two circuits at one end."""

from testbed.testset.plans.draft import Part, at
from testbed.testset.plans.subject import ABOVE, BELOW, HOLD_S, PREFAULT_S, Subject, each_side

# parallel-q takes the part of the difference that lags the voltage by this much.
_LAG_DEG = -55
_DECISION_CYCLES, _DISTANCE_CYCLES = 2.5, 3


def difference(it: Subject) -> None:
    settings = it.settings_of(it.function.name)
    if not settings.get("by_phase", True):
        it.draft.warnings.append(f"not tested: {it.title}, while it compares reactive power alone.")
        return
    # Neither circuit may look as if it were open at the far end.
    load_pu = max(0.5, 1.5 * it.settings_of("parallel-q")["idle_pu"])
    pickup_pu, slope = it["pickup_pu"], it["slope"]
    if it.function.name == "parallel-q":
        least_pu = (pickup_pu + 2 * slope * load_pu) / (1 - slope)
    else:
        least_pu = max(pickup_pu, slope * load_pu / (1 - slope))

    def step(own_pu: float, other_pu: float) -> list[Part]:
        return [
            {
                "seconds": seconds,
                it.v: it.volts,
                it.i: at((load_pu + own) * it.amperes, _LAG_DEG),
                f"{it.other}_I": at((load_pu + other) * it.amperes, _LAG_DEG),
            }
            for seconds, own, other in ((PREFAULT_S, 0.0, 0.0), (HOLD_S, own_pu, other_pu))
        ]

    for share, operates in each_side():
        it.add(f"{share:.0%} of pickup", it.either(operates), states=step(share * least_pu, 0))
    in_time = it.expect(max_ms=_DECISION_CYCLES * it.cycle_ms)
    it.add("time at twice pickup", in_time, states=step(2 * least_pu, 0))
    it.add("a fault on the other circuit", it.either(False), states=step(0, 4 * least_pu))
    it.add("a fault that both circuits feed alike", it.either(False), states=step(3, 3))
    it.add(
        "reset once the circuits agree",
        it.expect(edge="fall", max_ms=_DECISION_CYCLES * it.cycle_ms),
        states=[*step(2 * least_pu, 0), step(0, 0)[-1]],
    )


def single(it: Subject) -> None:
    reach, delay_ms = it.z1 * it["reach_percent"] / 100, it["delay_ms"]

    def shot(name: str, expect: Part, kind: str, ohm: complex, is_alone: bool = True) -> None:
        opened = {"open": [f"{it.other}_CB"]} if is_alone else {}
        seconds = ABOVE * delay_ms / 1e3 + HOLD_S
        it.add(name, expect, impedance=it.point(kind, ohm), seconds=seconds, **opened)

    for kind in ("BC", "ABC"):
        for share in (BELOW, ABOVE):
            expect = it.either(share < 1, delay_ms=delay_ms)
            shot(f"{kind} at {share:.0%} of reach", expect, kind, share * reach)
    most_ms = _DISTANCE_CYCLES * it.cycle_ms
    shot("BC at half reach", it.expect(min_ms=delay_ms, max_ms=delay_ms + most_ms), "BC", reach / 2)
    if it.volts / abs((it.source + reach / 2) * (1 + it.k0)) / 3 > 2 * it["earth_pu"] * it.amperes:
        shot("AG at half reach, without the delay", it.expect(max_ms=most_ms), "AG", reach / 2)
    shot("BC behind", it.either(False), "BC", -reach / 5)
