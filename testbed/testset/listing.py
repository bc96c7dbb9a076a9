"""A run as a table for people, and as JUnit for CI."""

import re

from lxml import etree

from testbed.testset.results import Outcome, Run, Verdict

HEADER = ("test", "verdict", "signal", "wanted", "found")
# XML 1.0 has no way to write these, and a terminal would obey them.
_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")


def printable(text: str) -> str:
    return _CONTROL.sub(" ", text)


def rows_of(outcome: Outcome) -> list[tuple[str, ...]]:
    """One for each expectation; the first has the test's name and verdict."""
    return [
        (
            *(("", "") if n else (outcome.name, str(outcome.verdict))),
            f"{its.ied} {its.signal}",
            its.wanted,
            its.found,
        )
        for n, its in enumerate(outcome.expect)
    ]


def table(run: Run) -> str:
    rows = [HEADER, *(row for outcome in run.tests for row in rows_of(outcome))]
    widths = [max(len(row[n]) for row in rows) for n in range(len(HEADER))]
    lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
    if reasons := [f"{its.verdict}: {its.name}: {its.reason}" for its in run.tests if its.reason]:
        lines += ["", *reasons]
    return "\n".join(map(printable, [*lines, "", run.summary]))


def junit(run: Run) -> bytes:
    """A test that is not valid is an error, so that CI cannot take it for a pass."""
    totals = {
        "name": printable(run.plan.plan.title or run.plan.name),
        "tests": str(len(run.tests)),
        "failures": str(run.count(Verdict.FAIL)),
        "errors": str(run.count(Verdict.NOT_VALID)),
        "time": f"{sum(its.seconds for its in run.tests):.3f}",
    }
    root = etree.Element("testsuites", totals)
    suite = etree.SubElement(root, "testsuite", totals, skipped="0", timestamp=run.began)
    properties = etree.SubElement(suite, "properties")
    for name, value in (("station", run.station), ("sha256", run.digest)):
        etree.SubElement(properties, "property", name=name, value=printable(value))
    for outcome in run.tests:
        case = etree.SubElement(suite, "testcase", name=printable(outcome.name))
        case.set("classname", printable(outcome.expect[0].ied))
        case.set("time", f"{outcome.seconds:.3f}")
        if outcome.verdict != Verdict.PASS:
            kind = "failure" if outcome.verdict == Verdict.FAIL else "error"
            etree.SubElement(
                case, kind, type=str(outcome.verdict), message=printable(outcome.reason)
            )
        found = (printable("  ".join(row[2:]).strip()) for row in rows_of(outcome))
        etree.SubElement(case, "system-out").text = "\n".join(found)
    return etree.tostring(root, encoding="utf-8", xml_declaration=True, pretty_print=True)
