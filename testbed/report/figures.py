"""Plots as SVG images that a page can hold within itself."""

import base64
import io
from collections.abc import Callable, Sequence
from functools import partial

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from testbed.campaign.summary import OHM_CLASSES, Summary
from testbed.report.planes import PHASE_COLOURS
from testbed.waveforms import Waveforms

Drawing = Callable[[Axes], None]
_STYLE = {
    "font.size": 9, "axes.titlesize": 10, "axes.grid": True, "grid.alpha": 0.3,
    "axes.axisbelow": True,
    "axes.spines.top": False, "axes.spines.right": False, "legend.fontsize": 8,
    "svg.fonttype": "none", "svg.hashsalt": "vied", "text.parse_math": False,
}  # fmt: skip
_WIDTH_IN, _MOST_GROUPS, _MOST_CURVES = 11.0, 8, 10


def image(drawings: Sequence[Drawing], columns: int, row_height_in: float) -> str:
    """A data URL."""
    rows = -(-len(drawings) // columns)
    with matplotlib.rc_context(_STYLE):  # type: ignore[arg-type]
        figure = Figure((_WIDTH_IN, rows * row_height_in), layout="constrained")
        for n, draw in enumerate(drawings, 1):
            draw(figure.add_subplot(rows, columns, n))
        figure.savefig(svg := io.BytesIO(), format="svg", metadata={"Date": None, "Creator": None})
    return f"data:image/svg+xml;base64,{base64.b64encode(svg.getvalue()).decode()}"


def waveform_image(
    waveforms: Waveforms, window_s: tuple[float, float], zero_s: float, trips_s: Sequence[float]
) -> str:
    def draw(group: str, axes: Axes) -> None:
        for letter, colour in zip("ABC", PHASE_COLOURS, strict=True):
            if trace := waveforms.traces.get(group + letter):
                shown = slice(*np.searchsorted(trace.times_s, window_s))
                times_ms = (trace.times_s[shown] - zero_s) * 1e3
                axes.plot(
                    times_ms, trace.values[shown] / 1e3, color=colour, linewidth=0.9, label=letter
                )
        for time_s in trips_s:
            axes.axvline((time_s - zero_s) * 1e3, color="black", linestyle="--", linewidth=0.8)
        axes.set(title=group, xlabel="ms", ylabel="kA" if group.endswith("I") else "kV")
        axes.legend(loc="upper left", ncols=3)

    groups = list(dict.fromkeys(label[:-1] for label in waveforms.traces))[:_MOST_GROUPS]
    return image([partial(draw, group) for group in groups], 2, 2.2)


def campaign_image(summary: Summary) -> str:
    """The functions that trip most; those that share a curve are told apart by their dashes."""
    ranked = sorted(summary.scores, key=lambda name: -summary.scores[name].tripped)
    names = [name for name in ranked[:_MOST_CURVES] if summary.scores[name].tripped]
    dashes = ["-", "--", ":", "-."] * _MOST_CURVES

    def speed(axes: Axes) -> None:
        for name, dash in zip(names, dashes, strict=False):
            score = summary.scores[name]
            cycles, counts = zip(*sorted(score.cycles.items()), strict=True)
            shares = 100 * np.cumsum(counts) / score.internal
            axes.step([0, *cycles, 99], [0, *shares, shares[-1]], dash, where="post", label=name)
        axes.set(
            title="Tripped within", xlabel="cycles", ylabel="% of internal faults", xlim=(0, 6)
        )

    def resistance(axes: Axes) -> None:
        for name, dash in zip(names, dashes, strict=False):
            scores = [summary.by_ohm[name][most] for most in OHM_CLASSES]
            shares = [100 * s.tripped / s.internal if s.internal else np.nan for s in scores]
            axes.plot(shares, dash, marker=".", label=name)
        labels = [*(f"≤{most}" for most in OHM_CLASSES[:-1]), "more"]
        axes.set_xticks(range(len(labels)), labels)
        axes.set(title="Tripped, by fault resistance", xlabel="Ω", ylim=(-3, 103))
        if names:
            axes.legend(loc="center left", bbox_to_anchor=(1, 0.5))

    return image([speed, resistance], 2, 3.6)
