"""Adding devices to someone else's SCL file. Every byte that was there stays as it was."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from lxml import etree

from scl.document import NAMESPACE, Element, SclError, children, descend, encoding_marked

_TOKEN = re.compile(
    r"<!--.*?-->|<!\[CDATA\[.*?]]>|<\?.*?\?>"
    r"""|<(/?)(?:[^\s:/>]+:)?([^\s/>]+)(?:[^>"']|"[^"]*"|'[^']*')*+>""",
    re.S,
)
_SECTIONS = ("Communication", "IED", "DataTypeTemplates", "Line", "Process")
_TEMPLATES = ("LNodeType", "DOType", "DAType", "EnumType")
_DEPTH = 4


class _Span(NamedTuple):
    """An element: where its start tag begins, and where its end tag does, if it has one."""

    path: tuple[str, ...]
    start: int
    end_tag: int | None
    end: int


def _spans(text: str) -> Iterator[_Span]:
    names: list[str] = []
    starts: list[int] = []
    for token in _TOKEN.finditer(text):
        if token[2] and token[1]:
            if len(names) <= _DEPTH:
                yield _Span(tuple(names[1:]), starts[-1], token.start(), token.end())
            del names[-1], starts[-1]
        elif token[2] and token[0].endswith("/>"):
            if len(names) < _DEPTH:
                yield _Span((*names[1:], token[2]), token.start(), None, token.end())
        elif token[2]:
            names.append(token[2])
            starts.append(token.start())


def spliced(raw: bytes, file: str, addition: Element, network: int | None) -> bytes:
    """`addition` is a whole SCL tree. Its access points join the SubNetwork of that number."""
    encoding = encoding_marked(raw)
    text = raw.decode(encoding, "surrogatepass")
    spans = [span for span in _spans(text) if len(span.path) <= 2]
    newline = "\r\n" if "\r\n" in text else "\r" if "\r" in text else "\n"
    edits: list[tuple[int, int, str]] = []

    def at(*path: str) -> list[_Span]:
        return [span for span in spans if span.path == path]

    def insert(parent: _Span, later: tuple[str, ...], elements: Iterator[Element]) -> None:
        """Within `parent`, ahead of the first of its children that must come later."""
        added = "".join(_written(element, len(parent.path) + 1) for element in elements).replace(
            "\n", newline
        )
        following = [
            s.start
            for name in later
            for s in at(*parent.path, name)
            if parent.start < s.start < parent.end
        ]
        if parent.end_tag is None:
            raise SclError(
                f"{file}: its {(parent.path or ['SCL'])[-1]} is an empty tag; "
                "remove it, or write it with an end tag"
            )
        place = min(following, default=parent.end_tag)
        place = (
            len(text[:place].rstrip(" \t")) if text[:place].rstrip(" \t")[-1] in "\r\n" else place
        )
        edits.append((place, len(edits), added))

    (root,) = at()
    if network is not None:
        insert(
            at("Communication", "SubNetwork")[network],
            (),
            descend(addition, "Communication/SubNetwork/ConnectedAP"),
        )
    elif at("Communication"):
        insert(at("Communication")[0], (), descend(addition, "Communication/SubNetwork"))
    else:
        insert(root, _SECTIONS[1:], children(addition, "Communication"))
    insert(root, _SECTIONS[2:], children(addition, "IED"))
    for n, kind in enumerate(_TEMPLATES if at("DataTypeTemplates") else (), 1):
        insert(
            at("DataTypeTemplates")[0],
            _TEMPLATES[n:],
            descend(addition, f"DataTypeTemplates/{kind}"),
        )
    if not at("DataTypeTemplates"):
        insert(root, _SECTIONS[3:], children(addition, "DataTypeTemplates"))
    for place, _, added in sorted(edits, reverse=True):
        text = text[:place] + added + text[place:]
    return text.encode(encoding, "surrogatepass")


def _written(element: Element, depth: int) -> str:
    """In ASCII, which every encoding of the file can hold. It declares its own namespace."""
    etree.indent(element, level=depth)
    assert element.nsmap == {None: NAMESPACE}
    return "  " * depth + etree.tostring(element, encoding="ascii", with_tail=False).decode() + "\n"
