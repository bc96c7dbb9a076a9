"""What a campaign's results add up to, and the files that show it."""

import csv
import json
from collections import defaultdict
from collections.abc import Iterable, Iterator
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
_LISTED, _MOST_LISTED = [name for name in _COLUMNS if name != "internal"], 20
# Resistance classes for the report, by their upper end.
OHM_CLASSES = (1, 10, 30, 100, 200, 100_000)


class Summary:
    """A failure is a false trip, or a miss, of the whole relay. Back-ups' are counted apart."""

    def __init__(self, campaign: Campaign, results: Iterable[Result]) -> None:
        self.campaign, self.cases, self.failed = campaign, 0, 0
        self.scores: dict[str, Score] = defaultdict(Score)
        self.by_group: dict[str, dict[str, Score]] = defaultdict(lambda: defaultdict(Score))
        self.by_ohm: dict[str, dict[int, Score]] = defaultdict(lambda: defaultdict(Score))
        self.rows: list[dict[str, Any]] = []
        self.failures: list[Result] = []
        self.backups_failed = 0
        self.backup_failures: list[Result] = []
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
                score.add(Verdict(*verdict), _is_due(result, name), result["hz"])
        if result["measured"]:
            self.rows.append(result["measured"])
        if _mistake(result, RELAY):
            self.failed += 1
            if len(self.failures) < MAX_RECORDS:
                self.failures.append(result)
        elif any(_mistake(result, name) for name in result.get("due", ())):
            self.backups_failed += 1
            if len(self.backup_failures) < MAX_RECORDS:
                self.backup_failures.append(result)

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
        tables = [*self.tables, *self._failed_cases()]
        return "\n\n".join(f"{its.title}\n\n{table(its.header, its.rows)}" for its in tables)

    def _failed_cases(self) -> Iterator[Comparison]:
        for what, count, results in (
            ("the whole relay", self.failed, self.failures),
            ("a back-up alone", self.backups_failed, self.backup_failures),
        ):
            rows = [
                [*("" if its[name] is None else str(its[name]) for name in _LISTED), _mistakes(its)]
                for its in results[:_MOST_LISTED]
            ]
            if rows:
                title = f"Failures of {what}: {count}; --case N --scenario prints one"
                yield Comparison(title, [*_LISTED, "what"], rows)

    def as_json(self) -> str:
        functions = {name: score.as_json() for name, score in self.scores.items()}
        rows = {"rows": self.rows} if self.rows else {}
        counts = {"failures": self.failed, "backup_failures": self.backups_failed}
        kinds = {group: scores[RELAY].as_json() for group, scores in self.by_group.items()}
        failed = [
            {name: its[name] for name in _LISTED} | {"what": _mistakes(its)}
            for its in (*self.failures, *self.backup_failures)
        ]
        more = {"kinds": kinds, "failed": failed}
        return json.dumps({"cases": self.cases, "functions": functions} | counts | more | rows)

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
        wanted = sorted(result["case"] for result in (*self.failures, *self.backup_failures))
        if not wanted:
            return
        folder.mkdir(exist_ok=True)
        again = self.campaign._replace(plan=self.campaign.plan.model_copy(update={"cases": wanted}))
        for trial, text in zip(again.trials(), again.scenarios(), strict=True):
            _, study = trial.resolved()
            record = run_with(study, trial.assignments).waveforms.as_record(
                study.network.frequency_hz
            )
            writer.write(record, folder / f"case_{trial.number}.cfg")
            (folder / f"case_{trial.number}.toml").write_text(text, "utf-8")


def _is_due(result: Result, function: str) -> bool:
    return bool(result.get("due", {}).get(function, result["internal"]))


def _mistake(result: Result, function: str) -> str:
    is_false, time_s = result["verdicts"][function]
    return (
        "FALSE TRIP"
        if is_false
        else "missed"
        if _is_due(result, function) and time_s is None
        else ""
    )


def _mistakes(result: Result) -> str:
    """Every false decision, and the misses of the whole relay and of the back-ups."""
    false = [name for name, (is_false, _) in result["verdicts"].items() if is_false]
    missed = [
        name for name in (RELAY, *result.get("due", ())) if _mistake(result, name) == "missed"
    ]
    listed = (("false", false), ("missed", missed))
    return "; ".join(f"{what}: {', '.join(names)}" for what, names in listed if names)


def _cell(result: Result, function: str) -> str:
    if function not in result["verdicts"]:
        return ""
    _, time_s = result["verdicts"][function]
    return _mistake(result, function) or ("" if time_s is None else f"{time_s * 1e3:.2f}")


def _as_text(value: object) -> object:
    """A spreadsheet would run text that starts like a formula."""
    return f"'{value}" if isinstance(value, str) and value[:1] in tuple("=+-@\t\r") else value
