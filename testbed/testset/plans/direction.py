"""Tests of the directional elements, and of the schemes that join a line's two ends."""

from testbed.testset.plans.draft import Part
from testbed.testset.plans.subject import ABOVE, HOLD_S, Subject, each_side

_DECISION_CYCLES = 2
# Each end decides, and one then waits for the other.
_SCHEME_CYCLES = 4


def _source(it: Subject) -> complex:
    """The index is forward once the change of current exceeds 0.08 pu and 0.8 of the voltage's.

    On a double circuit the zero sequence does not count, and an earth fault needs a stiffer source.
    """
    is_coupled = it.relay.circuits > 1 and it.function.name.endswith("index")
    return it.source / 2 if is_coupled else it.source


def elements(it: Subject) -> None:
    name = it.function.name
    for kind in ("AG", "BC") if name == "67Q" else ("AG", "BC", "ABC"):
        for way, wrong, sign in (("forward", "reverse", 1), ("reverse", "forward", -1)):
            it.add(
                f"{kind} {way}",
                it.expect(way, max_ms=_DECISION_CYCLES * it.cycle_ms),
                it.expect(wrong, never=True),
                impedance=it.point(kind, sign * it.z1 / 2, _source(it)),
                seconds=HOLD_S,
            )
    # The fault in which the measured current is E / (factor · Z), with Z the whole of the loop.
    faults = {"67-phase": ("AG", abs(1 + it.k0)), "67Q": ("BC", 2), "67-superimposed": ("ABC", 1)}
    if name not in faults or (name == "67Q" and it["restraint"] >= 1):
        return
    kind, factor = faults[name]
    for share, operates in each_side():
        whole = it.along(it.volts / (factor * share * it["pickup_pu"] * it.amperes))
        it.add(
            f"{share:.0%} of pickup",
            it.either(operates, "forward"),
            impedance=it.point(kind, whole / 2, whole / 2),
            seconds=HOLD_S,
        )


def both_ends(it: Subject, kind: str, place: float) -> list[Part]:
    """A bolted fault, in line lengths from this relay. Outside, one source feeds through both."""
    near, far = (it.point(kind, x * it.z1, _source(it)) for x in (place, 1 - place))
    if place < 0:
        near["source_ohm"] += it.z1
    elif place > 1:
        far["source_ohm"] += it.z1
    return [near, far | {"at": it.far}]


def schemes(it: Subject) -> None:
    wait_ms = it.settings_of(it.function.name).get("coordination_ms", 0)
    most_ms = ABOVE * wait_ms + _SCHEME_CYCLES * it.cycle_ms
    for kind, place in (("AG", 0.5), ("BC", 0.9), ("ABC", 0.1)):
        it.add(
            f"{kind} at {place:.0%} of the line",
            it.expect(min_ms=wait_ms, max_ms=most_ms),
            impedance=both_ends(it, kind, place),
        )
    for kind in ("AG", "ABC"):
        for where, place in (("just beyond the far end", 1.05), ("just behind", -0.05)):
            it.add(f"{kind} {where}", it.expect(never=True), impedance=both_ends(it, kind, place))
