"""What the manual points to exists."""

import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def anchors(page):
    titles = re.findall(r"^#+ (.*)", page.read_text("utf-8"), re.M)
    return {re.sub(r"[^\w\- ]", "", its.lower()).replace(" ", "-") for its in titles}


@pytest.mark.parametrize("page", PAGES, ids=lambda its: its.name)
def test_every_link_leads_somewhere(page):
    for file, anchor in re.findall(r"\]\(([\w./-]*)(?:#([\w-]+))?\)", page.read_text("utf-8")):
        target = page.parent / file if file else page
        assert target.exists()
        assert not anchor or anchor in anchors(target), f"{file}#{anchor}"


def test_each_failure_has_its_test():
    code = "".join(its.read_text("utf-8") for its in ROOT.glob("tests/**/test_*.py"))
    lines = (ROOT / "docs/failures.md").read_text("utf-8").splitlines()
    rows = [its for its in lines if its.startswith("| ") and not its.endswith("| Test |")]
    assert len(rows) > 30
    for row in rows:
        assert f"def {row.split('`')[-2]}(" in code, row
