"""A plan while it is being written, and its text."""

import cmath
import json
import math
import re
import textwrap
from dataclasses import dataclass, field
from typing import Any

Part = dict[str, Any]
_WIDTH = 100


def rounded(value: float) -> float:
    return float(f"{value:.5g}")


def polar(phasor: complex) -> str:
    return f"{rounded(abs(phasor)):.10g}@{round(math.degrees(cmath.phase(phasor)), 2) + 0:g}"


def at(size: float, degrees: float) -> complex:
    return cmath.rect(size, math.radians(degrees))


@dataclass
class Draft:
    """`head` has the plan's own keys and tables. Its notes and warnings become comments."""

    head: Part
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    charts: list[Part] = field(default_factory=list)
    tests: list[Part] = field(default_factory=list)

    def text(self) -> str:
        lines = [
            line
            for note in self.notes + self.warnings
            for line in textwrap.wrap(note, _WIDTH, initial_indent="# ", subsequent_indent="#   ")
        ]
        tables = {key: its for key, its in self.head.items() if isinstance(its, dict)}
        lines += _pairs({"format": 1} | {k: v for k, v in self.head.items() if k not in tables})
        sections = [(f"[{key}]", its) for key, its in tables.items() if its]
        sections += [("[[test]]", its) for its in self.tests]
        sections += [("[[chart]]", its) for its in self.charts]
        for header, part in sections:
            lines += ["", header, *_pairs(part)]
        return "\n".join(lines) + "\n"


def _pairs(part: Part) -> list[str]:
    lines = []
    for key, value in part.items():
        line = f"{_key(key)} = {_value(value)}"
        if len(line) > _WIDTH and isinstance(value, list) and isinstance(value[0], dict):
            line = "\n".join([f"{key} = [", *(f"  {_value(its)}," for its in value), "]"])
        lines.append(line)
    return lines


def _key(key: str) -> str:
    return key if re.fullmatch(r"[\w-]+", key, re.ASCII) else _value(key)


def _value(value: Any) -> str:
    match value:
        case dict():
            return f"{{ {', '.join(f'{_key(k)} = {_value(v)}' for k, v in value.items())} }}"
        case list() | tuple():
            return f"[{', '.join(map(_value, value))}]"
        case complex():
            return f'"{polar(value)}"'
        case float():
            return f"{rounded(value):.10g}"
    return json.dumps(value, ensure_ascii=False).replace("\x7f", " ")
