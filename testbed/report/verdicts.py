"""The report of a test run: one page that holds its plots, its plan and its captures."""

import base64
import gzip
from collections.abc import Iterator
from functools import partial
from importlib.metadata import version
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import jinja2
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator

from processbus.capture import CaptureWriter
from testbed.report import figures
from testbed.testset import listing
from testbed.testset.plan import Chart
from testbed.testset.results import Outcome, Run, Verdict
from testbed.testset.tape import AFTER_NS, BEFORE_NS, Capture

# A plot takes half a second to draw. Every failure still has its capture.
_MOST_PLOTTED = 12
_COLOURS = {Verdict.PASS: "#15803d", Verdict.FAIL: "#dc2626", Verdict.NOT_VALID: "#a16207"}
_PLANE = "Impedance plane"


class Mark(NamedTuple):
    """`spread` is from the least to the greatest y of the test's shots."""

    x: float
    y: float
    outcome: Outcome
    spread: tuple[float, float] | None = None


def page(run: Run) -> str:
    failures = [(n, its) for n, its in enumerate(run.tests, 1) if its.verdict != Verdict.PASS]
    captured = [(n, its.capture) for n, its in failures if its.capture]
    text = Path(__file__).with_name("verdicts.html").read_text(encoding="utf-8")
    template: jinja2.Template = jinja2.Template(text, autoescape=True)
    return template.render(
        run=run,
        version=version("vied"),
        header=listing.HEADER,
        rows_of=listing.rows_of,
        charts=_charts(run),
        failures=failures,
        plots={n: _waveforms(capture) for n, capture in captured[:_MOST_PLOTTED]},
        captures={n: _pcap(capture) for n, capture in captured},
    )


def _waveforms(capture: Capture) -> str:
    moment_s = capture.zero_s + capture.moment_s
    window_s = moment_s - BEFORE_NS / 1e9, moment_s + AFTER_NS / 1e9
    if not capture.waveforms.traces:
        return ""
    return figures.waveform_image(capture.waveforms, window_s, capture.zero_s, [moment_s])


def _pcap(capture: Capture) -> str:
    """Packed, which Wireshark opens as it is."""
    with TemporaryDirectory() as folder:
        with CaptureWriter(path := Path(folder, "shot.pcap")) as writer:
            for time_ns, frame in capture.frames:
                writer.send(frame, time_ns)
        packed = gzip.compress(path.read_bytes(), 6, mtime=0)
    return f"data:application/gzip;base64,{base64.b64encode(packed).decode()}"


def marks_of(outcome: Outcome) -> Iterator[Mark]:
    """A point with one number takes what was measured as its second."""
    test, first = outcome.test, outcome.expect[0]
    if len(test.point) == 2:
        yield Mark(test.point[0], test.point[1], outcome)
    elif test.point:
        if numbers := sorted(first.values or first.times_ms):
            yield Mark(
                test.point[0], numbers[len(numbers) // 2], outcome, (numbers[0], numbers[-1])
            )
    elif test.impedance:
        ohm = test.impedance[0].ohm
        for point in [ohm / abs(ohm) * size for size in first.values] if test.search else [ohm]:
            yield Mark(point.real, point.imag, outcome)


def _charts(run: Run) -> str:
    charts = {chart.name: chart for chart in run.plan.plan.chart}
    marks: dict[str, list[Mark]] = {}
    for outcome in run.tests:
        if outcome.test.chart or (outcome.test.impedance and not charts):
            marks.setdefault(outcome.test.chart or _PLANE, []).extend(marks_of(outcome))
    drawings = [
        partial(_draw, charts.get(name) or Chart(name=name), its)
        for name, its in marks.items()
        if its
    ]
    return figures.image(drawings, 3, 3.4) if drawings else ""


def _draw(chart: Chart, marks: list[Mark], axes: Axes) -> None:
    if chart.curve:
        axes.plot(*zip(*chart.curve, strict=True), color="#64748b", linewidth=1)
    for series in dict.fromkeys(filter(None, (mark.outcome.test.series for mark in marks))):
        points = sorted(mark[:2] for mark in marks if mark.outcome.test.series == series)
        axes.plot(*zip(*points, strict=True), linewidth=1, label=series)
        axes.legend()
    for x, y, outcome, spread in marks:
        colour = _COLOURS[outcome.verdict]
        marker = "x" if outcome.expect[0].expectation.never else "o"
        axes.plot(x, y, marker, color=colour, markersize=4)
        if spread:
            axes.vlines(x, *spread, color=colour, linewidth=1)
    axes.set(title=chart.name, xlabel=chart.x, ylabel=chart.y)
    if chart.log and all(min(mark[:2]) > 0 for mark in marks):
        axes.set(xscale="log", yscale="log")
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
            axis.set_major_formatter("{x:g}")
            axis.set_minor_formatter("")
    elif (chart.x, chart.y) == (Chart(name="-").x, Chart(name="-").y):
        axes.set_aspect("equal", "datalim")
