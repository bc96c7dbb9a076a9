"""A folder of labelled records: what each is, and which breakers are due to open.

The labels judge a relay's decisions afterwards. No relay ever sees them.
"""

import json
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

from ied.design import design
from ied.events import Event
from ied.overrides import Overrides
from logic.nameplate import Nameplate, Source, Topology
from records.record import RecordError
from scl.document import parse
from scl.model import Substation
from testbed.equipment import Equipment, equipment_of
from testbed.mapping import Mapping
from testbed.replay import replay
from testbed.sources import open_source


@dataclass(frozen=True)
class Case:
    """`due` is empty unless the fault is internal. `allowed` adds those open already."""

    path: Path
    plate: Nameplate
    inception_s: float
    due: frozenset[str]
    allowed: frozenset[str]
    labels: dict[str, Any]

    def run(self, assignments: tuple[str, ...] = ()) -> list[Event]:
        equipment = station_for(self.plate, assignments)
        return replay(open_source(self.path, equipment, Mapping({}, {})), equipment)


@cache
def station_for(plate: Nameplate, assignments: tuple[str, ...] = ()) -> Equipment:
    """What `vied new` makes of a nameplate."""
    return equipment_of(Substation(parse(design(plate), "new.scd")), Overrides.parse(assignments))


def load_cases(folder: Path) -> list[Case]:
    index = folder / "cases.json" if folder.is_dir() else folder
    try:
        contents = json.loads(index.read_bytes())
        systems = contents["systems"]
        plates = {n: _plate(s) for n, s in systems.items() if s["topology"] in set(Topology)}
        return [
            _case(index.parent, plates[labels["system"]], labels)
            for labels in contents["cases"]
            if labels["system"] in plates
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
    )


def _case(folder: Path, plate: Nameplate, labels: dict[str, Any]) -> Case:
    allowed = due = frozenset({"M_CB", "N_CB"} if labels["kind"] == "internal" else ())
    if closed := (labels.get("detail") or {}).get("closed_breaker"):
        due = frozenset(name for name in allowed if name.startswith(closed))
    return Case(folder / labels["file"], plate, float(labels["inception_s"]), due, allowed, labels)
