"""A campaign's file, and the cases that it stands for."""

import hashlib
import math
import re
from collections.abc import Iterable, Iterator, Sequence
from copy import deepcopy
from itertools import chain, islice, product
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple

from pydantic import AfterValidator, Field

from ied.engineering.overrides import Overrides
from logic.user import catalogue
from testbed import documents
from testbed.campaign import random_events
from testbed.campaign.random_events import FIRST_TERMINAL, FIRST_VARIED, random_event
from testbed.campaign.terminal_events import SETTINGS
from testbed.documents import DocumentError, Table, Version
from testbed.grid.network import SYSTEMS, flattened
from testbed.grid.scenario import Changes, Scenario, Share, Study
from testbed.grid.scenario_text import as_toml

PLANS = Path(__file__).parent / "plans"
MAX_CASES = 1_000_000


class Contender(Table):
    """A function scored in a run of its own, where it alone opens the breakers."""

    name: str
    function: str
    set: list[str] = []


def _known_kind(given: str) -> str:
    kind = " ".join(re.split(r"[-_\s]+", given.strip().lower()))
    if kind not in random_events.kinds():
        raise ValueError(
            f"there is no {given[:40]!r}; give one of {', '.join(random_events.kinds())}"
        )
    return kind


class Plan(Table):
    """In a sweep, each key is a path into the scenario, and a list gives its values.

    The random events are of `kinds` alone, if it is given. `cases` picks some by their numbers.
    """

    format: Version = 1
    title: str = ""
    set: list[str] = []
    judged: Literal["both", "M"] = "both"
    paper: Literal["thesis", "index", "parallel"] | None = None
    random: Annotated[int, Field(ge=0, le=MAX_CASES)] = 0
    varied_share: Share = 0.0
    kinds: list[Annotated[str, AfterValidator(_known_kind)]] = []
    cases: list[Annotated[int, Field(ge=0, lt=FIRST_TERMINAL + MAX_CASES)]] = []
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

    @property
    def is_terminal(self) -> bool:
        return self.study is None and self.number >= FIRST_TERMINAL

    @property
    def assignments(self) -> list[str]:
        return [*SETTINGS * self.is_terminal, *self.plan.set]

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
        cls,
        name: str,
        seed: int = 0,
        assignments: tuple[str, ...] = (),
        random: int | None = None,
        varied_share: float | None = None,
        kinds: Sequence[str] = (),
        cases: Sequence[int] = (),
    ) -> "Campaign":
        """What is given here goes before the file's own."""
        path = documents.locate(name, PLANS, Path(), "campaign")
        plan = documents.checked(Plan, documents.read(path), path)
        changes = {
            "set": [*plan.set, *assignments],
            "random": plan.random if random is None else random,
            "varied_share": plan.varied_share if varied_share is None else varied_share,
            "kinds": list(kinds) or plan.kinds,
            "cases": sorted(set(cases or plan.cases)),
        }
        campaign = cls(path, documents.checked(Plan, dict(plan) | changes, ""), seed)
        if campaign.plan.kinds and not campaign.plan.random:
            raise DocumentError(f"{path}: kinds are of random events; ask for some, with --random")
        for number in campaign.plan.cases if not campaign.plan.random else ():
            if number >= campaign._swept:
                last = campaign._swept - 1
                raise DocumentError(f"{path}: has no case {number}; give 0 to {last}")
        Overrides.parse([*campaign.plan.set, *(a for its in plan.contender for a in its.set)])
        if not 0 < campaign.size <= MAX_CASES:
            raise DocumentError(f"{path}: has {campaign.size} cases; give it 1 to {MAX_CASES}")
        return campaign

    @property
    def size(self) -> int:
        return len(self.plan.cases) or self._swept + self.plan.random

    @property
    def _swept(self) -> int:
        return sum(math.prod(map(len, _axes(sweep).values())) for sweep in self.plan.sweep)

    @property
    def fingerprint(self) -> str:
        """Equal only if the results would be: it covers the networks and the program too."""
        digest = hashlib.sha256(f"{self.seed} {self.plan.model_dump_json()}".encode())
        digest.update(catalogue.packed())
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
        cases = set(self.plan.cases)
        yield from (its for its in self._sweeps() if not cases or its.number in cases)
        for number in self._drawn():
            yield Trial(number, "", None, self.seed, self.plan)

    def _drawn(self) -> Iterable[int]:
        plan, first = self.plan, self._swept
        if plan.cases:
            return [number for number in plan.cases if number >= first]
        if plan.kinds:
            return islice(random_events.numbers_of(plan.kinds, self.seed, first), plan.random)
        varied = round(plan.varied_share * plan.random)
        sudden = range(first, first + plan.random - varied)
        return chain(sudden, range(FIRST_VARIED, FIRST_VARIED + varied))

    def scenarios(self) -> Iterator[str]:
        """Each case as the text of a scenario's file."""
        for trial in self.trials():
            group, study = trial.resolved()
            network = documents.locate(study.scenario.network, SYSTEMS, self.path.parent, "network")
            name = study.scenario.network if network.parent == SYSTEMS else str(network.resolve())
            title = f"{self.path.stem}, seed {self.seed}, case {trial.number}: {group}"
            notes = [title, *(f"Run it with --set {its}" for its in trial.assignments)]
            yield as_toml(study.scenario.model_copy(update={"network": name}), notes)

    def _sweeps(self) -> Iterator[Trial]:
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
