"""Each function's own plane, with the path that an event took across it."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Circle, Polygon, Wedge

from logic.functions.bus_differential import BUS_PERCENT, BUS_SEQUENCE
from logic.functions.distance import ZONE_1, ZONE_2, ZONE_3, Shape
from logic.functions.index_direction import INDEX_DIRECTION
from logic.functions.line_differential import ALPHA, INCREMENTAL, PERCENT
from logic.functions.parallel import PARALLEL_Q
from logic.system import LINE, base_ohms
from testbed.report.probe import Seen

PHASE_COLOURS = ("#c2410c", "#15803d", "#1d4ed8")
_RESTRAIN: dict[str, Any] = {"facecolor": "#e2e8f0", "edgecolor": "#64748b"}
_TO_SEQUENCES = np.exp(2j * np.pi / 3 * np.outer(range(3), range(3))) / 3
_LOOP_NAMES = ("AG", "BG", "CG", "BC", "CA", "AB")


def planes(seen: Seen, zero_s: float) -> Iterator[Callable[[Axes], None]]:
    def has(name: str) -> bool:
        return name in seen.series and bool(np.isfinite(seen.series[name]).any())

    if has("m"):
        yield from (partial(draw, seen) for draw in (_adaptive_circle, _alpha, _percent))
    elif has("id"):
        yield from (partial(draw, seen) for draw in (_bus_sequence, _bus_percent))
    if has("impedance"):
        yield partial(_impedance, seen)
    if has("index"):
        yield partial(_index, seen, zero_s)
    if has("delta_q"):
        yield partial(_reactive_power, seen, zero_s)


def _path(axes: Axes, points: Any, label: str, colour: str) -> None:
    """With a dot where it ends."""
    axes.plot(points.real, points.imag, color=colour, label=label, linewidth=1.1)
    if len(known := points[np.isfinite(points)]):
        axes.plot(known[-1].real, known[-1].imag, "o", color=colour, markersize=5)


def _phase_paths(axes: Axes, points: Any) -> None:
    for p, colour in enumerate(PHASE_COLOURS):
        _path(axes, points[:, p], "ABC"[p], colour)
    axes.legend()


def _quotient(over: Any, under: Any, least_pu: float) -> Any:
    with np.errstate(all="ignore"):
        return np.where(np.maximum(abs(over), abs(under)) > least_pu, over / under, np.nan)


def _adaptive_circle(seen: Seen, axes: Axes) -> None:
    """Criterion 1, divided by |ΔIN|: the radius follows the current."""
    s, x = seen.bay.settings(INCREMENTAL), seen.series
    ratios = _quotient(x["change_m"], x["change_n"], s.pickup_pu / 2)
    p = int(np.argmax(np.nanmax(abs(x["change_n"]), axis=0)))
    last = np.flatnonzero(np.isfinite(ratios[:, p]))[-1:]
    share = float(next(iter(abs(x["n"][last, p] / x["change_n"][last, p])), 1.0))
    radius = s.ratio * (min(share, 1) if s.least_restraint else share)
    axes.add_patch(Circle((-1, 0), radius, **_RESTRAIN))
    _phase_paths(axes, ratios)
    axes.set(title="87L-incremental: ΔIM / ΔIN", xlim=(-3, 3), ylim=(-3, 3), aspect=1)


def _alpha(seen: Seen, axes: Axes) -> None:
    s = seen.bay.settings(ALPHA)
    angles = 180 - s.angle_deg / 2, 180 + s.angle_deg / 2
    axes.add_patch(Wedge((0, 0), s.radius, *angles, width=s.radius - 1 / s.radius, **_RESTRAIN))
    _phase_paths(axes, _quotient(seen.series["n"], seen.series["m"], 0.05))
    span = -1.3 * s.radius, 1.3 * s.radius
    axes.set(title="87L-alpha: IN / IM", xlim=span, ylim=span, aspect=1)


def _restraining(axes: Axes, points: Any, threshold: Callable[[Any], Any], **labels: str) -> None:
    restraint = np.linspace(0, max(1.1 * np.nanmax(points.real), 1), 200)
    axes.fill_between(restraint, threshold(restraint), **_RESTRAIN)
    axes.set(**labels)


def _percent(seen: Seen, axes: Axes) -> None:
    s, x = seen.bay.settings(PERCENT), seen.series
    points = abs(x["m"] - x["n"]) + 1j * abs(x["id"])
    labels = {"title": "87L-percent", "xlabel": "|IM − IN|, pu", "ylabel": "|IM + IN|, pu"}
    _restraining(axes, points, lambda restraint: s.pickup_pu + s.slope * restraint, **labels)
    _phase_paths(axes, points)


def _dual_slope(s: Any, restraint: Any) -> Any:
    sloped = s.slope_1 * np.minimum(restraint, s.knee_pu) + s.slope_2 * np.maximum(
        restraint - s.knee_pu, 0
    )
    return np.maximum(s.operate_pu, sloped)


def _bus_sequence(seen: Seen, axes: Axes) -> None:
    zero, positive, negative = abs(_TO_SEQUENCES @ seen.series["id"].T)
    points = (negative + zero) / 2 + 1j * positive
    labels = {"title": "87B-sequence", "xlabel": "(|ΣI2| + |ΣI0|) / 2, pu", "ylabel": "|ΣI1|, pu"}
    _restraining(axes, points, partial(_dual_slope, seen.bay.settings(BUS_SEQUENCE)), **labels)
    _path(axes, points, "", PHASE_COLOURS[0])


def _bus_percent(seen: Seen, axes: Axes) -> None:
    points = seen.series["restraint"].real + 1j * abs(seen.series["id"])
    labels = {"title": "87B-percent", "xlabel": "Σ|I|, pu", "ylabel": "|ΣI|, pu"}
    _restraining(axes, points, partial(_dual_slope, seen.bay.settings(BUS_PERCENT)), **labels)
    _phase_paths(axes, points)


def _impedance(seen: Seen, axes: Axes) -> None:
    """A mho is drawn as it stands without memory, which widens it."""
    line = seen.bay.settings(LINE)
    z1 = complex(line.r1_ohm, line.x1_ohm)
    for zone in (ZONE_3, ZONE_2, ZONE_1):
        s = seen.bay.settings(zone)
        reach = z1 * s.reach_percent / (-100 if s.reverse else 100)
        style: dict[str, Any] = {"fill": False, "edgecolor": "#64748b"}
        if s.shape == Shape.MHO:
            axes.add_patch(Circle((reach.real / 2, reach.imag / 2), abs(reach) / 2, **style))
        else:
            corners = [
                z + side * s.resistance_ohm
                for z, side in ((0j, -1), (0j, 1), (reach, 1), (reach, -1))
            ]
            axes.add_patch(Polygon([(z.real, z.imag) for z in corners], **style))
    axes.plot([0, z1.real], [0, z1.imag], color="black", linewidth=2)
    for n, ohms in enumerate(seen.series["impedance"].T * base_ohms(seen.bay.system)):
        if np.isfinite(ohms).any():
            _path(axes, ohms, _LOOP_NAMES[n], (*PHASE_COLOURS, "#7e22ce", "#0e7490", "#a16207")[n])
    axes.legend()
    span = 2.2 * abs(z1)
    axes.set(title="21: faulted loops", xlabel="R, Ω", ylabel="X, Ω", aspect=1)
    axes.set(xlim=(-0.6 * span, span), ylim=(-0.4 * span, 1.2 * span))


def _against_time(seen: Seen, zero_s: float, axes: Axes, name: str, limit: float) -> None:
    axes.plot(
        (np.array(seen.times_s) - zero_s) * 1e3, seen.series[name].real, color=PHASE_COLOURS[2]
    )
    axes.axhline(limit, color="#64748b", linestyle="--")
    axes.set_xlabel("ms")


def _index(seen: Seen, zero_s: float, axes: Axes) -> None:
    _against_time(seen, zero_s, axes, "index", seen.bay.settings(INDEX_DIRECTION).min_index)
    axes.set(title="67-index: S1 / S2", ylim=(-1.5, 2))


def _reactive_power(seen: Seen, zero_s: float, axes: Axes) -> None:
    _against_time(seen, zero_s, axes, "delta_q", seen.bay.settings(PARALLEL_Q).pickup_pu)
    axes.set(title="parallel-q: ΔQ1 over the other circuit", ylabel="pu")
