"""A folder of labelled records: what each is, and which breakers are due to open.

The labels judge a relay's decisions afterwards. No relay ever sees them.
"""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ied.events import Event
from logic.nameplate import End, Nameplate, Site, Topology
from testbed.campaign.case_index import Labels, read_index
from testbed.campaign.scoreboard import Score, Verdict, table, verdicts
from testbed.equipment.devices import station_for
from testbed.replay.mapping import Mapping
from testbed.replay.run import replay
from testbed.replay.sources import open_source
from testbed.truth import Truth

# The last takes each paper's own quantity out of the decision, or for parallel-q puts it back in.
PROFILES = {
    "default": (),
    "published": ("profile=published",),
    "swapped": (
        "87L-incremental.use_criteria=false",
        "87B-sequence.use_criteria=false",
        "67-index.min_sine=1",
        "parallel-q.by_phase=false",
    ),
}

# By topology, function and profile.
Scores = dict[str, dict[str, dict[str, Score]]]


@dataclass(frozen=True)
class Case:
    path: Path
    plate: Nameplate
    truth: Truth
    labels: dict[str, Any]

    def run(self, assignments: tuple[str, ...] = ()) -> list[Event]:
        equipment = station_for(self.plate, assignments)
        return replay(open_source(self.path, equipment, Mapping({}, {})), equipment)

    def judge(self, assignments: tuple[str, ...] = ()) -> dict[str, Verdict]:
        return verdicts(self.run(assignments), self.truth, self.plate.topology)


def load_cases(folder: Path) -> list[Case]:
    path = folder / "cases.json" if folder.is_dir() else folder
    index = read_index(path)
    return [_case(path.parent, index.systems[its.system].nameplate, its) for its in index.cases]


def _case(folder: Path, plate: Nameplate, labels: Labels) -> Case:
    circuits = labels.faulted_lines or range(1, plate.circuits + 1)
    faulted = [Site(plate, end, circuit) for end in End for circuit in circuits]
    allowed = due = frozenset(s.breaker for s in faulted if labels.kind == "internal")
    if closed := labels.detail.closed_breaker:
        due = frozenset(name for name in allowed if name.startswith(closed))
    truth = Truth(due, allowed, labels.inception_s)
    return Case(folder / labels.file, plate, truth, labels.model_dump())


def score(cases: Iterable[Case], assignments: tuple[str, ...] = ()) -> Scores:
    scores: Scores = defaultdict(lambda: defaultdict(lambda: defaultdict(Score)))
    for case in cases:
        for profile, its_assignments in PROFILES.items():
            for name, verdict in case.judge(its_assignments + assignments).items():
                its = scores[case.plate.topology][name][profile]
                its.add(verdict, bool(case.truth.due), case.plate.frequency_hz)
    return scores


def scoreboard(scores: Scores) -> str:
    header = ["Function", "Tripped", "False", "Cycles", "As published", "False", "Cycles"]
    header += ["Swapped", "False"]
    sections = []
    for topology in (topology for topology in Topology if topology in scores):
        rows = [
            [name, *its["default"].cells, *its["published"].cells, *its["swapped"].cells[:2]]
            for name, its in scores[topology].items()
        ]
        whole = next(iter(scores[topology].values()))["default"]
        title = f"{topology}: {whole.internal} internal faults, {whole.external} other events"
        sections.append(f"### {title}\n\n{table(header, rows)}")
    return "\n\n".join(sections)
