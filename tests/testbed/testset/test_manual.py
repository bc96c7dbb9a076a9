import re
from pathlib import Path

import vied

MANUAL = (Path(__file__).parents[3] / "docs/testing.md").read_text(encoding="utf-8")


def test_the_plan_in_the_manual_passes(line):
    assert vied.test(line, re.search(r"```toml\n(.*?)```", MANUAL, re.S)[1])
