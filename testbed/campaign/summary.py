"""What a campaign's results add up to, and the files that show it."""

import csv
import json
from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from records import writer
from testbed.campaign import papers
from testbed.campaign.papers import Comparison
from testbed.campaign.plan import Campaign
from testbed.campaign.scoreboard import RELAY, Score, Verdict, table
from testbed.campaign.trial import Result, run_with

MAX_RECORDS = 100
_COLUMNS = (
    "case",
    "group",
    "network",
    "internal",
    "fault",
    "on",
    "place",
    "ohm",
    "control",
    "output_pu",
)
# Resistance classes for the report, by their upper end.
OHM_CLASSES = (1, 10, 30, 100, 200, 100_000)


class Summary:
    """A failure is a false trip, or a miss, of the whole relay."""

    def __init__(self, campaign: Campaign, results: Iterable[Result]) -> None:
        self.campaign, self.cases, self.failed = campaign, 0, 0
        self.scores: dict[str, Score] = defaultdict(Score)
        self.by_group: dict[str, dict[str, Score]] = defaultdict(lambda: defaultdict(Score))
        self.by_ohm: dict[str, dict[int, Score]] = defaultdict(lambda: defaultdict(Score))
        self.rows: list[dict[str, Any]] = []
        self.failures: list[Result] = []
        for result in results:
            self._add(result)

    def _add(self, result: Result) -> None:
        self.cases += 1
        ohm_class = next(most for most in OHM_CLASSES if (result["ohm"] or 0) <= most)
        for name, verdict in result["verdicts"].items():
            scores = (
                self.scores[name],
                self.by_group[result["group"]][name],
                self.by_ohm[name][ohm_class],
            )
            for score in scores:
                score.add(Verdict(*verdict), result["internal"], result["hz"])
        if result["measured"]:
            self.rows.append(result["measured"])
        is_false, time_s = result["verdicts"][RELAY]
        if is_false or (result["internal"] and time_s is None):
            self.failed += 1
            if len(self.failures) < MAX_RECORDS:
                self.failures.append(result)

    @property
    def tables(self) -> list[Comparison]:
        header = ["Function", "Tripped", "False trips", "Cycles: median / worst"]
        rows = [[name, *score.cells] for name, score in self.scores.items()]
        own = Comparison(
            f"{self.campaign.plan.title or self.campaign.path.stem}: {self.cases} cases",
            header,
            rows,
        )
        return [
            own,
            *filter(None, [papers.comparison(self.campaign.plan.paper, self.rows, self.scores)]),
        ]

    def as_text(self) -> str:
        return "\n\n".join(f"{its.title}\n\n{table(its.header, its.rows)}" for its in self.tables)

    def as_json(self) -> str:
        functions = {name: score.as_json() for name, score in self.scores.items()}
        rows = {"rows": self.rows} if self.rows else {}
        return json.dumps(
            {"cases": self.cases, "functions": functions, "failures": self.failed} | rows
        )

    def write_csv(self, results: Iterable[Result], path: Path) -> None:
        """Each function's column holds its time in milliseconds, FALSE TRIP, missed, or nothing."""
        with path.open("w", newline="", encoding="utf-8-sig") as file:
            out = csv.writer(file)
            out.writerow(map(_as_text, [*_COLUMNS, *self.scores]))
            for result in results:
                cells = (_cell(result, name) for name in self.scores)
                out.writerow([*(_as_text(result[column]) for column in _COLUMNS), *cells])

    def write_failures(self, folder: Path) -> None:
        """Each is run again, which gives the same waveforms: they need not travel or be kept."""
        wanted = {result["case"] for result in self.failures}
        for trial in self.campaign.trials() if wanted else ():
            if trial.number in wanted:
                _, study = trial.resolved()
                folder.mkdir(exist_ok=True)
                waveforms = run_with(study, trial.plan.set).waveforms
                writer.write(
                    waveforms.as_record(study.network.frequency_hz),
                    folder / f"case_{trial.number}.cfg",
                )


def _cell(result: Result, function: str) -> str:
    if function not in result["verdicts"]:
        return ""
    is_false, time_s = result["verdicts"][function]
    if is_false:
        return "FALSE TRIP"
    return f"{time_s * 1e3:.2f}" if time_s is not None else "missed" if result["internal"] else ""


def _as_text(value: object) -> object:
    """A spreadsheet would run text that starts like a formula."""
    return f"'{value}" if isinstance(value, str) and value[:1] in tuple("=+-@\t\r") else value
