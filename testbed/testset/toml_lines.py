"""On which line of a TOML file each key and list item stands, which tomllib does not tell."""

import re
from collections import Counter
from collections.abc import Iterator

Place = tuple[str | int, ...]

_TOKEN = re.compile(
    r'''"""(?s:.*?)"""|\'\'\'(?s:.*?)\'\'\'|"(?:\\.|[^"\\\n])*"|'[^'\n]*'|#.*|[][{},=\n]'''
    r"""|[^][{},=#"'\s]+"""
)


def line_of(text: str, place: Place) -> int:
    """That of the nearest enclosing part, if the place itself is not written."""
    lines: dict[Place, int] = {}
    for found, line in _places(text):
        lines.setdefault(found, line)
    wanted = tuple(step.lower() if isinstance(step, str) else step for step in place)
    known: Place = ()
    for step in wanted:
        # A single table may stand for a list of one, which has no index in the text.
        if (*known, step) in lines:
            known = (*known, step)
    return lines.get(known, 1)


def _keys(words: list[str]) -> Place:
    return tuple(key.strip("\"'").lower() for key in "".join(words).split(".") if key)


def _places(text: str) -> Iterator[tuple[Place, int]]:
    line, tables = 1, Counter[Place]()
    table: Place = ()
    value: Place | None = None  # whose value comes next
    nest: list[tuple[Place, int | None]] = []  # open brackets: a list's has its item's number
    words: list[str] = []
    for token in _TOKEN.findall(text + "\n"):
        if token == "\n" and not nest:
            if words[:1] == ["["]:
                table = ()
                keys = _keys([word for word in words if word not in "[]"])
                for n, key in enumerate(keys, 1):
                    table = (*table, key)
                    yield table, line
                    tables[table] += n == len(keys) and words[:2] == ["[", "["]
                    if tables[table]:
                        table = (*table, tables[table] - 1)
                        yield table, line
            words, value = [], None
        elif token == "\n" or token.startswith("#"):
            pass
        elif nest and token in "]}":
            value = nest.pop()[0]
        elif nest and token == ",":
            parent, item = nest.pop()
            nest.append((parent, None if item is None else item + 1))
            words, value = [], None if item is None else (*parent, item + 1)
        elif value is not None:
            yield value, line
            if token in "[{":
                nest.append((value, 0 if token == "[" else None))
                words, value = [], (*value, 0) if token == "[" else None
        elif token == "=":
            value = nest[-1][0] if nest else table
            for key in _keys(words):
                value = (*value, key)
                yield value, line
            words = []
        else:
            words.append(token)
        line += token.count("\n")
