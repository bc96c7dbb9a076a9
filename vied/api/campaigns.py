"""Many simulated cases, and each function's score on them."""

import json
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from testbed.campaign.plan import MAX_CASES, Campaign
from testbed.campaign.runner import run_campaign
from testbed.campaign.summary import Summary
from vied.api.display import html_table
from vied.api.errors import Error, as_error
from vied.api.station import Assignments, File, assignments_of

_LARGEST_SEED = 10**9


class Scores:
    """`functions` has, by function, the keys of `vied campaign --json`. Printed, it is a table."""

    __module__ = "vied"

    def __init__(self, summary: Summary) -> None:
        self._summary = summary
        self.cases: int = summary.cases
        self.functions: dict[str, dict[str, Any]] = self.as_dict()["functions"]

    def as_dict(self) -> dict[str, Any]:
        """What the command prints with --json."""
        return dict(json.loads(self._summary.as_json()))

    def __repr__(self) -> str:
        return self._summary.as_text()

    def _repr_html_(self) -> str:
        return "".join(html_table(its.title, its.header, its.rows) for its in self._summary.tables)


@as_error()
def campaign(
    name: File,
    *,
    set: Assignments = None,
    seed: int = 0,
    random: int | None = None,
    output: File | None = None,
    scheduler: str | None = None,
    varied: float | None = None,
    kinds: Iterable[str] = (),
    cases: Iterable[int] = (),
) -> Scores:
    """A built-in campaign by its name, or a campaign's file, with the options of the command."""
    limits = (
        ("--seed", seed, _LARGEST_SEED),
        ("--random", random, MAX_CASES),
        ("--varied", varied, 1),
    )
    for option, value, most in limits:
        if value is not None and not 0 <= value <= most:
            raise Error(f"{option}: {value} is out of range; give 0 to {most}")
    loaded = Campaign.load(
        str(name), seed, assignments_of(set), random, varied, assignments_of(kinds), tuple(cases)
    )
    return Scores(run_campaign(loaded, Path(output) if output else None, scheduler))
