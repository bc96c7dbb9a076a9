"""An independent simulator's and test set's cases, each with what a conventional relay would do."""

import json
import math
from functools import cache

from tests.helpers import replayed, vied


def mistakes(case, outcome):
    decisions = outcome["trips"]
    if case["by"]:
        decisions = [its for its in outcome["operates"] if its["function"] in case["by"]]
    first = {}
    for its in sorted(decisions, key=lambda its: its["time_s"]):
        if its["time_s"] >= case["since"]:
            first.setdefault(its["breaker"], its["time_s"])
    for breaker in sorted(first.keys() | case["due"].keys()):
        earliest_s, latest_s = case["due"].get(breaker, (math.inf, math.inf))
        earliest_s = min(earliest_s, case["free"].get(breaker, math.inf))
        if not earliest_s <= first.get(breaker, math.inf) <= latest_s:
            yield case["record"], breaker, first.get(breaker), (earliest_s, latest_s)


def test_every_sample_is_right(shared, tmp_path):
    @cache
    def station(options):
        path = tmp_path / f"{station.cache_info().currsize}.scd"
        assert vied("new", *options.split(), "-o", path).exit_code == 0
        return path

    folder = shared / "failing/protection"
    cases, wrong = json.loads((folder / "cases.json").read_text()), []
    for case in cases:
        settings = (f"--set={its}" for its in case["settings"])
        wrong += mistakes(case, replayed(station(case["new"]), folder / case["record"], *settings))
    assert len(cases) > 70
    assert wrong == []
