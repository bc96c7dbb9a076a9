"""A campaign's file, and the cases that it stands for."""

import hashlib
import math
from collections.abc import Iterator
from copy import deepcopy
from itertools import product
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple

from pydantic import Field

from ied.engineering.overrides import Overrides
from testbed import documents
from testbed.campaign.random_events import random_event
from testbed.documents import DocumentError, Table, Version
from testbed.grid.network import flattened
from testbed.grid.scenario import Changes, Scenario, Study

PLANS = Path(__file__).parent / "plans"
MAX_CASES = 1_000_000


class Contender(Table):
    """A function scored in a run of its own, where it alone opens the breakers."""

    name: str
    function: str
    set: list[str] = []


class Plan(Table):
    """In a sweep, each key is a path into the scenario, and a list gives its values."""

    format: Version = 1
    title: str = ""
    set: list[str] = []
    judged: Literal["both", "M"] = "both"
    paper: Literal["thesis", "index", "parallel"] | None = None
    random: Annotated[int, Field(ge=0, le=MAX_CASES)] = 0
    scenario: Changes = {}
    sweep: list[Changes] = []
    contender: list[Contender] = []


class Trial(NamedTuple):
    """One case, with all that a worker needs. A random one is drawn there, from its number."""

    number: int
    group: str
    study: Study | None
    seed: int
    plan: Plan

    def resolved(self) -> tuple[str, Study]:
        if self.study:
            return self.group, self.study
        kind, scenario = random_event(self.seed, self.number)
        return kind, Study.of(scenario)


class Campaign(NamedTuple):
    path: Path
    plan: Plan
    seed: int

    @classmethod
    def load(
        cls, name: str, seed: int = 0, assignments: tuple[str, ...] = (), random: int | None = None
    ) -> "Campaign":
        path = documents.locate(name, PLANS, Path(), "campaign")
        plan = documents.checked(Plan, documents.read(path), path)
        changes = {
            "set": [*plan.set, *assignments],
            "random": plan.random if random is None else random,
        }
        campaign = cls(path, plan.model_copy(update=changes), seed)
        Overrides.parse([*campaign.plan.set, *(a for its in plan.contender for a in its.set)])
        if not 0 < campaign.size <= MAX_CASES:
            raise DocumentError(f"{path}: has {campaign.size} cases; give it 1 to {MAX_CASES}")
        return campaign

    @property
    def size(self) -> int:
        sweeps = (math.prod(map(len, _axes(sweep).values())) for sweep in self.plan.sweep)
        return sum(sweeps) + self.plan.random

    @property
    def fingerprint(self) -> str:
        """Equal only if the results would be: it covers the networks and the program too."""
        digest = hashlib.sha256(f"{self.seed} {self.plan.model_dump_json()}".encode())
        root = Path(__file__).parents[2]
        sources = [p for name in ("logic", "ied", "testbed") for p in (root / name).rglob("*.*")]
        for path in sorted(p for p in sources if p.suffix in (".py", ".toml")):
            digest.update(path.read_bytes())
        for name in sorted({name for sweep in self.plan.sweep for name in self._networks(sweep)}):
            digest.update(
                Study.of(Scenario(network=name), self.path).network.model_dump_json().encode()
            )
        return digest.hexdigest()

    def _networks(self, sweep: dict[str, Any]) -> list[str]:
        given = _axes({key.lower(): value for key, value in (self.plan.scenario | sweep).items()})
        return [str(name) for name in given.get("network", ["two-bus"])]

    def trials(self) -> Iterator[Trial]:
        number = 0
        for n, sweep in enumerate(self.plan.sweep, 1):
            axes, place, warned = _axes(sweep), f"{self.path}: sweep no. {n}", False
            for values in product(*axes.values()):
                chosen = dict(zip(axes, values, strict=True))
                group = str(chosen.pop("name", f"sweep {n}"))
                contents: dict[str, Any] = {"seed": self.seed * MAX_CASES + number}
                for path, value in (self.plan.scenario | chosen).items():
                    _put(contents, path, value)
                study = Study.of(documents.checked(Scenario, contents, place), self.path)
                warned = warned or study.warn_of_late_events(f"{place}: ")
                yield Trial(number, group, study, self.seed, self.plan)
                number += 1
        for drawn in range(number, number + self.plan.random):
            yield Trial(drawn, "", None, self.seed, self.plan)


def _axes(sweep: dict[str, Any]) -> dict[str, list[Any]]:
    return {path: value if isinstance(value, list) else [value] for path, value in sweep.items()}


def _put(contents: dict[str, Any], path: str, value: Any) -> None:
    """`fault.ohm` is the first fault's. `with` holds several paths that vary together."""
    head, _, rest = path.partition(".")
    head = head.lower()
    if head == "with":
        for inner, inner_value in (flattened(value) if not rest else {rest: value}).items():
            _put(contents, inner, inner_value)
    elif head == "fault" and rest:
        contents.setdefault(head, [{}])[0][rest] = value
    elif rest:
        contents.setdefault(head, {})[rest] = value
    else:
        contents[head] = deepcopy(value)
