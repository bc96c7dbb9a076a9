"""Running one case and judging it. This is all that a worker does."""

import threading
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

from ied.engineering.overrides import Overrides
from logic import registry
from logic.function import Mode
from logic.nameplate import Nameplate
from logic.user import catalogue
from testbed import warm_up
from testbed.campaign import backup, papers, terminal
from testbed.campaign.plan import Contender, Plan, Trial
from testbed.campaign.scoreboard import Verdict, verdicts
from testbed.equipment.closed_loop import Run, run_loop
from testbed.equipment.devices import station_for
from testbed.equipment.reuse import Opening, ReusedStation
from testbed.grid.scenario import Study

# As JSON: `verdicts` holds [is_false, time_s] by function. Where a function is not in `due`,
# `internal` says whether it had to trip.
Result = dict[str, Any]

_STATIONS_KEPT = 128  # the random events need fewer


def run_with(study: Study, assignments: Sequence[str]) -> Run:
    return run_loop(study, station_for(study.network.nameplate, tuple(assignments)))


class _Stations(threading.local):
    """Each thread has its own, as a Dask worker may run several cases at once."""

    def __init__(self) -> None:
        self.reused = lru_cache(_STATIONS_KEPT)(self._make)

    @staticmethod
    def _make(plate: Nameplate, assignments: tuple[str, ...], _functions: object) -> ReusedStation:
        equipment = station_for(plate, assignments)
        warm_up.prepare(equipment.relays)
        return ReusedStation(equipment)

    def of(self, study: Study, assignments: Sequence[str]) -> ReusedStation:
        functions = tuple(registry.FUNCTIONS)  # a plug-in may have added one
        return self.reused(study.network.nameplate, tuple(assignments), functions)


_stations = _Stations()


@lru_cache(_STATIONS_KEPT)
def _switched_off(assignments: tuple[str, ...], _functions: object) -> set[str]:
    values = Overrides.parse(assignments).values
    return {f.name for (_, f, name), value in values.items() if (name, value) == ("mode", Mode.OFF)}


def _judge(study: Study, plan: Plan, run: Run) -> tuple[dict[str, Verdict], dict[str, bool]]:
    """The verdicts, and whether each delayed zone was due as a back-up."""
    truth = study.truth
    if plan.judged == "M":
        truth = truth._replace(due=frozenset(name for name in truth.due if name[0] != "N"))
    backups = backup.judge(study, run, "M" if plan.judged == "M" else "MN")
    # A back-up's rightful trip is no false one, nor is it the trip that an internal fault is due.
    beyond = [
        event
        for event in backups.rightful
        if event.details["breaker"] not in truth.allowed or event.time_ns < truth.inception_s * 1e9
    ]
    events = (event for event in run.events if event not in beyond)
    found = verdicts(events, truth, study.network.nameplate.topology) | backups.verdicts
    off = _switched_off(tuple(plan.set), tuple(registry.FUNCTIONS))
    return {name: verdict for name, verdict in found.items() if name not in off}, backups.due


def _alone(contender: Contender) -> list[str]:
    others = [f"{f.name}.mode=off" for f in registry.FUNCTIONS if f.mode is not None]
    return [*others, f"{contender.function}.mode=trip", *contender.set]


def run_trial(trial: Trial) -> Result:
    (group, study), plan = trial.resolved(), trial.plan
    station = _stations.of(study, trial.assignments)
    opening = Opening(study, station.equipment)
    with station.run(opening) as run:
        if trial.is_terminal:
            judged, due = terminal.judge(group, study, run)
            judged = verdicts(run.events, study.truth, study.network.nameplate.topology) | judged
        else:
            judged, due = _judge(study, plan, run)
        measured = papers.measured(plan.paper, study, run)
    for its in plan.contender:
        with _stations.of(study, [*trial.assignments, *_alone(its)]).run(opening) as run:
            own, _ = _judge(study, plan, run)
        judged |= {its.name: own[its.function]} if its.function in own else {}
    scenario, plants = study.scenario, {plant.name: plant for plant in study.network.plant}
    fault, plant = scenario.fault[-1] if scenario.fault else None, plants.get("PV")
    return {
        "case": trial.number,
        "group": group,
        "network": scenario.network,
        "hz": study.network.frequency_hz,
        "internal": bool(study.truth.due),
        "fault": fault and fault.type,
        "on": fault and study.part_of(fault),
        "place": fault and fault.place,
        "ohm": fault and fault.ohm,
        "control": plant and plant.control.value,
        "output_pu": plant and plant.output_pu,
        "verdicts": {name: list(verdict) for name, verdict in judged.items()},
        "due": due,
        "measured": measured,
    }


def run_trials(trials: Sequence[Trial], users_functions: bytes) -> list[Result]:
    catalogue.unpack(users_functions)
    return list(map(run_trial, trials))
