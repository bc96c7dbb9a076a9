"""A folder of labelled records: what each is, and which breakers are due to open.

The labels judge a relay's decisions afterwards. No relay ever sees them.
"""

import json
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

from ied.design import design
from ied.events import Event
from ied.overrides import Overrides
from logic.nameplate import End, Nameplate, Site, Source, Topology
from records.record import RecordError
from scl.document import parse
from scl.model import Substation
from testbed.equipment import Equipment, equipment_of
from testbed.mapping import Mapping
from testbed.replay import replay
from testbed.scoreboard import Score, Truth, Verdict, table, verdicts
from testbed.sources import open_source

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


@lru_cache(64)
def station_for(plate: Nameplate, assignments: tuple[str, ...] = ()) -> Equipment:
    """What `vied new` makes of a nameplate."""
    return equipment_of(Substation(parse(design(plate), "new.scd")), Overrides.parse(assignments))


def load_cases(folder: Path) -> list[Case]:
    index = folder / "cases.json" if folder.is_dir() else folder
    try:
        contents = json.loads(index.read_bytes())
        systems = contents["systems"]
        plates = {name: _plate(system) for name, system in systems.items()}
        return [
            _case(index.parent, plates[labels["system"]], labels) for labels in contents["cases"]
        ]
    except OSError as error:
        raise RecordError(f"{index}: {error.strerror}; give a folder with a cases.json") from None
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        problem = f"it lacks {error}" if isinstance(error, KeyError) else str(error)
        raise RecordError(f"{index}: {problem}; docs/scoreboard.md gives the format") from None


def _plate(system: dict[str, Any]) -> Nameplate:
    def impedance(name: str) -> complex | None:
        return complex(*system[name]) if system.get(name) else None

    return Nameplate.estimated(
        topology=Topology(system["topology"]),
        frequency_hz=int(system["frequency_hz"]),
        kv=float(system["nominal_kv"]),
        rated_current_a=float(system["rated_current_a"]),
        length_km=float(system.get("length_km") or 200),
        z1_ohm=impedance("z1_ohm"),
        z0_ohm=impedance("z0_ohm"),
        charging_current_a=system.get("charging_current_a"),
        source_m=Source[system.get("source_at_m", "inverter").upper()],
        z0m_ohm=impedance("z0m_ohm"),
        feeders=int(system.get("feeders") or 3),
    )


def _case(folder: Path, plate: Nameplate, labels: dict[str, Any]) -> Case:
    circuits = labels.get("faulted_lines") or range(1, plate.circuits + 1)
    faulted = [Site(plate, end, circuit) for end in End for circuit in circuits]
    allowed = due = frozenset(f"{s.name}_CB" for s in faulted if labels["kind"] == "internal")
    if closed := (labels.get("detail") or {}).get("closed_breaker"):
        due = frozenset(name for name in allowed if name.startswith(closed))
    return Case(
        folder / labels["file"], plate, Truth(due, allowed, float(labels["inception_s"])), labels
    )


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
