"""Tests of line and bus differentials, after IEC 60255-187.

They inject currents alone, so that no allowance for charging current moves a threshold.
"""

from collections.abc import Callable

import numpy as np

from logic.nameplate import Topology
from testbed.testset.plans.draft import Part, at
from testbed.testset.plans.subject import (
    ABOVE,
    ANGLES_DEG,
    HOLD_S,
    MARGINAL_CYCLES,
    PREFAULT_S,
    Subject,
    each_side,
)

# Whether a function operates for these balanced currents, per unit, into its two terminals.
Rule = Callable[[complex, complex], bool]

_THROUGH_PU, _HEAVY_PU = (1.0, 4.0), 10.0
_FILTER_CYCLES, _RESET_CYCLES, _LEAST_RESET = 1.25, 3, 0.8
_MOST_PU, _HALVINGS = 200.0, 40
_ANGLE_TOLERANCE_DEG = 5


def _zone(it: Subject) -> Part:
    """One function's settings start all the differentials of its zone."""
    return it.settings_of(
        "87B-sequence" if it.relay.topology == Topology.BUS else "87L-incremental"
    )


def _dual_slope(it: Subject, restraint: float) -> float:
    knee = it["knee_pu"]
    return float(it["slope_1"] * min(restraint, knee) + it["slope_2"] * max(restraint - knee, 0))


def rule_of(it: Subject) -> Rule:
    zone = _zone(it)

    def operates(one: complex, other: complex) -> bool:
        difference, total = abs(one + other), abs(one) + abs(other)
        least = max(zone["pickup_pu"], zone["slope"] * total)
        match it.function.name:
            case "87L-percent":
                least = max(least, it["pickup_pu"] + it["slope"] * abs(one - other))
            case "87L-alpha" if max(abs(one), abs(other)) < it["radius"] * min(
                abs(one), abs(other)
            ):
                turned_deg = abs(float(np.angle(-one / other, deg=True)))
                return bool(difference > least and turned_deg > it["angle_deg"] / 2)
            case "87B-percent":
                least = max(least, it["operate_pu"], _dual_slope(it, total))
            case "87B-sequence" if it["use_criteria"]:
                least = max(least, it["operate_pu"])
        return bool(difference > least)

    return operates


def _threshold_pu(rule: Rule, through_pu: float) -> float | None:
    """The least current that operates when it is added at one terminal."""
    low, high = 0.0, _MOST_PU
    if not rule(through_pu + high, -through_pu):
        return None
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        low, high = (low, middle) if rule(through_pu + middle, -through_pu) else (middle, high)
    return high


def _terminals(it: Subject) -> list[str]:
    is_bus = it.relay.topology == Topology.BUS
    return [f"{site.name}_I" for site in it.sites] if is_bus else [it.i, f"{it.far}_I"]


def open_ct(it: Subject) -> None:
    """Load flows through two terminals, and one phase's current vanishes from the first."""
    near, far = _terminals(it)[:2]
    load_pu = max(1.0, 2 * it["current_pu"])

    def opening(phase: str, through_pu: float = load_pu) -> list[Part]:
        amperes = complex(through_pu * it.amperes)
        load = {"seconds": PREFAULT_S, near: amperes, far: -amperes}
        return [load, {"seconds": HOLD_S, near + phase: 0}]

    for share, is_noticed in each_side():
        states = opening("A", share * it["current_pu"])
        it.add(
            f"a loss of {share:.0%} of its setting", it.either(is_noticed, "start"), states=states
        )
    blocked = it.others("87") if ABOVE * load_pu < it["release_pu"] else []
    for phase in "ABC":
        it.add(
            f"phase {phase} opens under load",
            it.expect("start", max_ms=_RESET_CYCLES * it.cycle_ms),
            *(it.expect(of=name, never=True) for name in blocked),
            states=opening(phase),
            **({"angles_deg": ANGLES_DEG} if phase == "A" else {}),
        )
    if blocked:
        fault = {"seconds": HOLD_S, near + "B": at(_HEAVY_PU * it.amperes, 155)}
        fault[far + "B"] = fault[near + "B"]
        in_time = (it.expect(of=name, max_ms=MARGINAL_CYCLES * it.cycle_ms) for name in blocked)
        it.add("a fault in another phase meanwhile", *in_time, states=[*opening("A"), fault])
    load, opened = opening("A")
    it.add(
        "reset once the current is back",
        it.expect("start", edge="fall", max_ms=_RESET_CYCLES * it.cycle_ms),
        states=[load, opened, load | {"seconds": HOLD_S}],
    )


def tests(it: Subject) -> None:
    if not it.settings_of(it.function.name).get("supervised", True):
        it.draft.warnings.append(f"not tested: {it.title}, which has no pickup while unsupervised.")
        return
    rule, terminals = rule_of(it), _terminals(it)
    near, far = terminals[:2]
    in_time = it.expect(max_ms=(_FILTER_CYCLES + _zone(it)["hold_cycles"]) * it.cycle_ms)
    points = ((float(t), _threshold_pu(rule, t)) for t in np.linspace(0, max(_THROUGH_PU), 33))
    chart = it.chart(
        ((2 * t + d, d) for t, d in points if d), x="sum of the currents (pu)", y="difference (pu)"
    )

    def step(through_pu: float, to: dict[str, complex]) -> list[Part]:
        through = {near: complex(through_pu), far: complex(-through_pu)} if through_pu else {}
        return [
            {"seconds": length_s} | {name: pu * it.amperes for name, pu in currents.items()}
            for length_s, currents in ((PREFAULT_S, through), (HOLD_S, to))
        ]

    for through_pu in (0.0, *_THROUGH_PU):
        least_pu = _threshold_pu(rule, through_pu)
        for share, operates in each_side() if least_pu else ():
            added_pu = share * (least_pu or 0)
            where = f"slope, with {through_pu:g} pu flowing through" if through_pu else "pickup"
            it.add(
                f"{share:.0%} of its {where}",
                it.either(operates),
                states=step(through_pu, {near: complex(through_pu + added_pu)}),
                chart=chart,
                point=[2 * through_pu + added_pu, added_pu],
            )
    if not (pickup_pu := _threshold_pu(rule, 0)):
        return
    it.add_pickup_and_drop_off(near, pickup_pu * it.amperes, "operate", {}, _LEAST_RESET)
    # A third of one phase's current is positive sequence.
    plain_pu = complex(
        2 * max(pickup_pu, 3 * it["operate_pu"] if it.function.name == "87B-sequence" else 0)
    )
    for name in (*(near + phase for phase in "ABC"), *terminals[1:]):
        angles = {"angles_deg": ANGLES_DEG} if name == near + "A" else {}
        it.add(
            f"time at twice pickup in {name}", in_time, states=step(0, {name: plain_pu}), **angles
        )
    it.add(
        "reset once the current has gone",
        it.expect(edge="fall", max_ms=_RESET_CYCLES * it.cycle_ms),
        states=[*step(0, {near: plain_pu}), {"seconds": HOLD_S, near: 0}],
    )
    for name in terminals[1:]:
        states = step(0, {near: at(_HEAVY_PU, -85), name: at(_HEAVY_PU, 95)})
        states[-1]["offset_ms"] = 50
        it.add(f"a fault beyond {name}", it.expect(never=True), states=states, angles_deg=[0, 90])
    if it.function.name == "87L-alpha":
        size_pu = max(1.0, pickup_pu)
        for off_deg in (-_ANGLE_TOLERANCE_DEG, _ANGLE_TOLERANCE_DEG):
            turned = at(size_pu * min(2, (1 + it["radius"]) / 2), it["angle_deg"] / 2 + off_deg)
            it.add(
                f"{abs(off_deg)}° {'outside' if off_deg > 0 else 'inside'} its sector",
                it.either(rule(turned, -size_pu)),
                states=step(size_pu, {near: turned}),
            )
