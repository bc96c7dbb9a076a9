"""A scenario as the TOML that a user would write."""

import json
import re
from collections.abc import Iterable
from typing import Any

from testbed.grid.scenario import EVENTS, Scenario

_BARE_KEY = re.compile(r"\w+(\.\w+)?", re.ASCII)


def as_toml(scenario: Scenario, comments: Iterable[str] = ()) -> str:
    """Defaults are left out."""
    contents = scenario.model_dump(mode="json", exclude_defaults=True)
    tables = [
        (f"[{key}]", contents.pop(key)) for key in ("change", "instruments") if key in contents
    ]
    tables += [(f"[[{key}]]", its) for key in EVENTS for its in contents.pop(key, ())]
    lines = [f"# {' '.join(its.split())}" for its in comments]
    lines += _pairs({"format": scenario.format, "network": scenario.network} | contents)
    for header, table in tables:
        lines += ["", header, *_pairs(table)]
    return "\n".join(lines) + "\n"


def _pairs(table: dict[str, Any]) -> list[str]:
    keys = (key if _BARE_KEY.fullmatch(key) else _value(key) for key in table)
    return [f"{key} = {_value(value)}" for key, value in zip(keys, table.values(), strict=True)]


def _value(value: Any) -> str:
    if isinstance(value, dict):
        return f"{{ {', '.join(_pairs(value))} }}"
    if isinstance(value, list):
        return f"[{', '.join(map(_value, value))}]"
    return json.dumps(value, ensure_ascii=False)
