"""What the publications report, and the same quantities as our relay measures them."""

import cmath
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

from logic.functions.directional import NEGATIVE_DIRECTION, PHASE_DIRECTION
from logic.functions.index_direction import index_view
from logic.measurement.line_end import terminal
from logic.measurement.loops import LOOPS
from logic.readings import faulted_impedance
from logic.status import Direction
from logic.system import base_ohms
from testbed.campaign.scoreboard import PARALLEL_PAIR, Score
from testbed.equipment.closed_loop import Run
from testbed.grid.scenario import Study

# Adhikari, Table 5.1, by fault: the unit shown, Vpol less I, |I2|, and V2 less I2.
THESIS_SG = {
    "AG": ("A", 14.0, 2.42, -100.35), "BC": ("B", 12.57, 3.04, -99.5),
    "BCG": ("C", -28.6, 1.55, -98.71), "BG": ("B", 13.0, 1.9, -99.64),
    "CA": ("C", 6.95, 2.5, -100.67), "CAG": ("A", -13.14, 1.42, -101.4),
    "CG": ("C", 12.0, 1.7, -99.83), "AB": ("A", 4.06, 2.2, -100.4),
    "ABG": ("B", -1.3, 1.14, -100.84),
}  # fmt: skip
# Its Table 5.2: Vpol less I, behind each transformer.
THESIS_IBR = {
    "ibr-dyg": (7.89, 38.9, -54, 3.01, 21.5, -48.9, -4.22, 18.1, -37.7),
    "ibr-yd": (-30, 41.56, -5.94, -28.4, 21.51, -4.41, -25.6, 18.1, -2.5),
}
THESIS_OHM_PER_KM = 0.044965 + 0.25509j
# Paladhi, Hong and Booth, Table I: the index at bus 29 and at bus 26, for each of four places.
INDEX_TABLE = {
    ("AG", 1.0): (0.09, 0.88, 0.52, 0.51, 0.91, 0.09, 1.28, -0.33),
    ("AG", 10.0): (0.11, 0.89, 0.51, 0.49, 0.88, 0.10, 1.33, -0.31),
    ("AG", 100.0): (0.13, 0.93, 0.47, 0.48, 0.85, 0.12, 1.37, -0.27),
    ("BC", 0.5): (0.08, 0.89, 0.48, 0.49, 0.90, 0.09, 1.29, -0.32),
    ("BC", 30.0): (0.11, 0.94, 0.52, 0.47, 0.93, 0.08, 1.34, -0.27),
    ("BCG", 1.0): (0.08, 0.89, 0.48, 0.51, 0.91, 0.11, 1.29, -0.32),
    ("BCG", 10.0): (0.09, 0.90, 0.49, 0.50, 0.90, 0.11, 1.31, -0.29),
    ("BCG", 100.0): (0.13, 0.95, 0.46, 0.48, 0.86, 0.08, 1.37, -0.24),
    ("ABC", 0.5): (0.12, 0.90, 0.47, 0.51, 0.92, 0.11, 1.29, -0.33),
}
_INDEX_PLACES = (0.1, 0.5, 0.9, "25-26")
# Chowdhury, Paladhi and Pradhan, on parallel lines: the share of the 1,920 faults tripped.
PARALLEL_PERCENT = {PARALLEL_PAIR: 100, "parallel-cross": 85, "plain distance at 90%": 65}
_WORDS = {Direction.FORWARD: "forward", Direction.REVERSE: "reverse"}


class Comparison(NamedTuple):
    title: str
    header: list[str]
    rows: list[list[str]]


def measured(paper: str | None, study: Study, run: Run) -> dict[str, Any] | None:
    """From the relays as they stand at the end of the run."""
    if paper not in ("thesis", "index") or not (study.scenario.fault and study.network.protected):
        return None
    return _thesis_row(study, run) if paper == "thesis" else _index_row(study, run)


def _degrees(phasor: complex) -> float:
    return round(math.degrees(cmath.phase(phasor)), 2)


def _thesis_row(study: Study, run: Run) -> dict[str, Any]:
    bay, fault = run.bench.relays[0].logic.bays[0], study.scenario.fault[0]
    end, v, i, _ = bay.shared(terminal)
    unit = "ABC".index(THESIS_SG.get(fault.type, "A")[0])
    polarising = (v.now[(unit + 1) % 3] - v.now[(unit + 2) % 3]) * cmath.rect(1, math.radians(30))
    measured = (faulted_impedance(bay, n) * base_ohms(bay.system) for n in range(LOOPS))
    impedances = [z for z in measured if not cmath.isnan(z)]
    connections = {"delta-yg": "ibr-dyg", "y-delta": "ibr-yd"}
    return {
        "source": next((connections[its.connection] for its in study.network.transformer), "sg"),
        "km": round(fault.place * study.network.line[0].km),
        "fault": fault.type,
        "phase_angle_deg": _degrees(polarising / i.now[unit]),
        "i2_pu": round(abs(end.i.negative), 3),
        "z2_angle_deg": _degrees(end.v.negative / end.i.negative),
        "z_ohm": next(([round(z.real, 3), round(z.imag, 3)] for z in impedances), None),
        **{
            f.name: _WORDS.get(bay.status(f).direction)
            for f in (PHASE_DIRECTION, NEGATIVE_DIRECTION)
        },
    }


def _index_row(study: Study, run: Run) -> dict[str, Any]:
    fault = study.scenario.fault[0]
    place = "25-26" if fault.on else fault.place
    indices = [round(r.logic.bays[0].shared(index_view).index.x, 3) for r in run.bench.relays]
    at = 2 * _INDEX_PLACES.index(place) if place in _INDEX_PLACES else 8
    theirs = INDEX_TABLE.get((fault.type, fault.ohm), ())[at : at + 2] or (None, None)
    return {
        "fault": fault.type,
        "rf_ohm": fault.ohm,
        "place": place,
        "index": indices,
        "paper": theirs,
    }


def comparison(
    paper: str | None, rows: Sequence[dict[str, Any]], scores: dict[str, Score]
) -> Comparison | None:
    if paper == "thesis":
        header = [
            "Source",
            "km",
            "Fault",
            "Vpol-I, deg",
            "I2, pu",
            "V2-I2, deg",
            "Z, ohm",
            "Z error",
        ]
        title = "Tables 5.1 and 5.2 of the thesis: ours (theirs)"
        return Comparison(title, [*header, "67-phase", "67Q"], [_thesis_cells(row) for row in rows])
    if paper == "index":
        cells: dict[tuple[str, float], list[str]] = {}
        for row in rows:
            pairs = zip(row["index"], row["paper"], strict=True)
            cells.setdefault((row["fault"], row["rf_ohm"]), []).extend(
                f"{a:.2f} ({b})" for a, b in pairs
            )
        header = [f"{place} at {bus}" for place in _INDEX_PLACES for bus in (29, 26)]
        table = [[kind, f"{ohm:g}", *its] for (kind, ohm), its in cells.items()]
        return Comparison(
            "Table I of the index paper: ours (theirs)", ["Fault", "ohm", *header], table
        )
    if paper == "parallel":
        shares = [
            [
                name,
                f"{100 * scores[name].tripped / max(scores[name].internal, 1):.1f}%",
                f"{percent}%",
            ]
            for name, percent in PARALLEL_PERCENT.items()
            if name in scores
        ]
        return Comparison("Faults tripped at the plant's end", ["Method", "Ours", "Theirs"], shares)
    return None


def _thesis_cells(row: dict[str, Any]) -> list[str]:
    ours = [f"{row['phase_angle_deg']:.1f}", f"{row['i2_pu']:.2f}", f"{row['z2_angle_deg']:.1f}"]
    theirs = (
        THESIS_SG[row["fault"]][1:]
        if row["source"] == "sg"
        else (THESIS_IBR[row["source"]][list(THESIS_SG).index(row["fault"])],)
    )
    for n, value in enumerate(theirs):
        ours[n] += f" ({value:g})"
    z, true = complex(*row["z_ohm"] or (0, 0)), THESIS_OHM_PER_KM * row["km"]
    impedance = [f"{z.real:.2f}+j{z.imag:.2f}", f"{abs(z / true - 1):.1%}"]
    directions = [row[name] or "-" for name in ("67-phase", "67Q")]
    return [row["source"], str(row["km"]), row["fault"], *ours, *impedance, *directions]
