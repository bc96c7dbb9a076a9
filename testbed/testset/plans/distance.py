"""Tests of distance zones, after IEC 60255-121."""

import cmath
import math

import numpy as np

from logic.settings import written
from logic.system import base_ohms
from testbed.testset import radial
from testbed.testset.plans.draft import Part, at
from testbed.testset.plans.subject import (
    ABOVE,
    ANGLES_DEG,
    BELOW,
    HOLD_S,
    PREFAULT_S,
    Subject,
)

_REACH_TYPES, _OTHER_TYPES = ("AG", "BC", "BCG", "ABC"), ("BG", "CG", "AB", "CA")
_OFF_ANGLE_DEG = -30
_FILTER_CYCLES, _RESET_CYCLES, _TIMER_TOLERANCE = 2, 3, 1.01
_ANGLE_TOLERANCE_DEG, _INCREMENTAL_CYCLES = 5, 0.5
_SOURCE_RATIOS = (0.2, 10)
# The places and source ratios of the standard's diagram for a long line, and 70% between them.
_DIAGRAM_PLACES, _DIAGRAM_RATIOS = (0, 50, 70, 80, 90, 95, 105, 110), (0.2, 1, 5, 10)


def _reach(it: Subject) -> complex:
    return complex(it.z1 * it["reach_percent"] / 100 * (-1 if it["reverse"] else 1))


def _point(it: Subject, kind: str, ohm: complex, source: complex | None = None) -> Part:
    """A double circuit's zones are set for the least Z0, with the other earthed at both ends."""
    line, point = it.settings_of("line"), it.point(kind, ohm, source)
    z0, mutual = (complex(line[f"r{its}_ohm"], line[f"x{its}_ohm"]) for its in ("0", "0m"))
    return point | {"z0_ohm": z0 - mutual**2 / z0} if mutual and kind.endswith("G") else point


def _in_time(it: Subject) -> Part:
    """For a fault well inside the zone."""
    cycles = _FILTER_CYCLES + it["cvt_cycles"]
    most_ms = _TIMER_TOLERANCE * it["delay_ms"] + cycles * it.cycle_ms
    return it.expect(min_ms=it["delay_ms"], max_ms=most_ms)


def _shot(it: Subject, name: str, point: Part, expect: Part, **more: object) -> None:
    seconds = ABOVE * it["delay_ms"] / 1e3 + HOLD_S
    it.add(name, expect, impedance=point, seconds=seconds, chart=it.title, **more)


def tests(it: Subject) -> None:
    reach, delay_ms = _reach(it), it["delay_ms"]
    is_mho = written(it["shape"]) == "mho"
    it.chart((z.real, z.imag) for z in (_circle(reach) if is_mho else _quadrilateral(it)))
    for kind in _REACH_TYPES:
        for share in (BELOW, ABOVE):
            expect = it.either(share < 1, delay_ms=delay_ms)
            _shot(it, f"{kind} at {share:.0%} of reach", _point(it, kind, share * reach), expect)
    _shot(it, "AG at half reach", _point(it, "AG", reach / 2), _in_time(it), angles_deg=ANGLES_DEG)
    for kind in _OTHER_TYPES:
        _shot(it, f"{kind} at half reach", _point(it, kind, reach / 2), _in_time(it))
    _shot(it, "ABC at the relay", _point(it, "ABC", reach / 100), _in_time(it))
    for kind, share in (("AG", 0.2), ("BC", 0.2), ("ABC", 0.01)):
        never = it.expect(never=True)
        _shot(it, f"{kind} the other way", _point(it, kind, -share * reach), never)
    for kind in ("AG", "BC"):
        inside, outside = _beside_the_line(it, is_mho)
        # A zone that asks for proof gives up resistive faults, and says so.
        if not it["weak_source"]:
            expect = it.either(True, delay_ms=delay_ms)
            _shot(it, f"{kind} with resistance, inside", _point(it, kind, inside), expect)
        _shot(it, f"{kind} with resistance, outside", _point(it, kind, outside), it.either(False))
    _reset(it)
    _load(it, is_mho)
    if it["incremental"] and not it["reverse"]:
        _incremental(it)
    if not delay_ms:
        _instantaneous(it)


def _beside_the_line(it: Subject, is_mho: bool) -> tuple[complex, complex]:
    reach = _reach(it)
    if not is_mho:
        resistance = math.copysign(it["resistance_ohm"], reach.imag)
        return reach / 2 + BELOW * resistance, reach / 2 + ABOVE * resistance
    # Memory widens a mho, until its diameter reaches from the source to the reach.
    cosine, size = math.cos(math.radians(_OFF_ANGLE_DEG)), abs(reach)
    centre = (size - abs(it.source)) / 2
    widest = centre * cosine + math.sqrt((centre * cosine) ** 2 + size * abs(it.source))
    ray = reach / size * at(1, _OFF_ANGLE_DEG)
    return BELOW * size * cosine * ray, ABOVE * widest * ray


def _circle(reach: complex) -> list[complex]:
    return [reach / 2 * (1 + cmath.rect(1, a)) for a in np.linspace(0, 2 * math.pi, 49)]


def _quadrilateral(it: Subject) -> list[complex]:
    reach, side = _reach(it), it["resistance_ohm"]
    return [complex(-side), complex(side), reach + side, reach - side, complex(-side)]


def _reset(it: Subject) -> None:
    emfs = radial.balanced(it.volts, it.system.rotation)
    seen = radial.faulted("BC", _reach(it) / 2, it.source, it.k0, emfs, it.system.frequency_hz)
    fault: Part = {"seconds": HOLD_S, "offset_ms": seen.offset_s * 1e3}
    for n, phase in enumerate("BC", 1):
        fault |= {it.v + phase: seen.volts[n], it.i + phase: seen.amperes[n]}
    healthy = {it.v: it.volts, it.i: 0}
    it.add(
        "reset once the fault is cleared",
        it.expect("start", edge="fall", max_ms=_RESET_CYCLES * it.cycle_ms),
        states=[{"seconds": PREFAULT_S} | healthy, fault, {"seconds": HOLD_S} | healthy],
    )


def _load(it: Subject, is_mho: bool) -> None:
    """Each side of the cut-out's two edges, where those lie within the zone."""
    reach, edge_deg = _reach(it), it["load_angle_deg"]
    least_ohm = math.copysign(it["load_pu"] * base_ohms(it.system), reach.imag)
    for name, share, off_deg in (
        ("load at 105% of its least impedance, 5° within its angle", ABOVE, -_ANGLE_TOLERANCE_DEG),
        ("ABC at 95% of the least load impedance", BELOW, -_ANGLE_TOLERANCE_DEG),
        ("ABC 5° beyond the load's angle", ABOVE, _ANGLE_TOLERANCE_DEG),
    ):
        ohm = at(share * least_ohm, edge_deg + off_deg)
        farther = ABOVE * ohm
        inside = abs(farther - reach / 2) < abs(reach / 2)
        if not is_mho:
            along = farther.imag / reach.imag
            inside = along < BELOW and abs((farther - along * reach).real) < it["resistance_ohm"]
        if inside and edge_deg > _ANGLE_TOLERANCE_DEG:
            is_load = share > 1 and off_deg < 0
            # A stiff source, since load does not sag the voltage.
            point = _point(it, "ABC", ohm, it.along(abs(ohm) / 5))
            _shot(it, name, point, it.either(not is_load, delay_ms=it["delay_ms"]))


def _incremental(it: Subject) -> None:
    """Δv − Z·Δi is twice the voltage or more, and exceeds its peak before a phasor has settled."""
    reach = _reach(it)
    source = it.along(max(abs(reach) / 5, abs(it.source) / 5))
    if abs(source + reach) < 2 * abs(source + reach / 4):
        return
    most_ms = _TIMER_TOLERANCE * it["delay_ms"] + _INCREMENTAL_CYCLES * it.cycle_ms
    for kind in ("AG", "BC"):
        name, point = (
            f"{kind} at a quarter of reach, by increments",
            _point(it, kind, reach / 4, source),
        )
        _shot(it, name, point, it.expect(max_ms=most_ms), angles_deg=ANGLES_DEG)


def _instantaneous(it: Subject) -> None:
    """Without a delay, the transient decides the reach."""
    reach = _reach(it)
    size = abs(reach)
    it.add(
        "the boundary for AG",
        it.expect(min=BELOW * size, max=ABOVE * size),
        impedance=_point(it, "AG", reach),
        search={"from": 0.8 * size, "to": 1.2 * size, "within_percent": 1},
        seconds=HOLD_S,
        chart=it.title,
    )
    for ratio in _SOURCE_RATIOS:
        source = it.along(max(ratio * size, abs(it.source) / 5))
        for name, share, expect in (
            ("half", 0.5, _in_time(it)),
            ("105% of", ABOVE, it.either(False)),
        ):
            _shot(
                it,
                f"AG at {name} reach, source ratio {abs(source) / size:.2g}",
                _point(it, "AG", share * reach, source),
                expect,
                angles_deg=[0, 90],
            )


def diagram(it: Subject) -> None:
    """Time against place, for each ratio of the source's impedance to the reach."""
    reach = _reach(it)
    for kind in _REACH_TYPES:
        chart = f"{it.title}, {kind}"
        it.draft.charts.append({"name": chart, "x": "% of reach", "y": "ms"})
        for ratio in _DIAGRAM_RATIOS:
            for place in _DIAGRAM_PLACES:
                it.add(
                    f"{kind} at {place}% of reach, source ratio {ratio:g}",
                    it.either(place < 100, delay_ms=it["delay_ms"]),
                    # Just ahead of the relay, so that the fault has a direction.
                    impedance=_point(
                        it, kind, reach * max(place, 0.1) / 100, it.along(ratio * abs(reach))
                    ),
                    angles_deg=ANGLES_DEG,
                    chart=chart,
                    series=f"source ratio {ratio:g}",
                    point=[place],
                )
