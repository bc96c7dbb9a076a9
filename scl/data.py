"""A logical node's data as a tree: its types unfolded, with the values that the file gives."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace

from notation import quantities
from scl.document import Element, SclError, attribute, children, flag, name_of, text_of
from scl.model import Node, Substation, value_in
from scl.templates import MAX_ATTRIBUTES, MAX_DEPTH

Plain = bool | int | float | str

_TRIGGERS = ("dchg", "qchg", "dupd")
_INTEGER = re.compile(r"INT(\d+)(U?)")
_TEXT = re.compile(r"(?:VisString|Unicode)(\d+)")
_LONGEST_REFERENCE, _LARGEST_FLOAT32 = 129, 3.4e38
_WORDS: dict[str, dict[str, int]] = {
    "BOOLEAN": {"true": True, "1": True, "false": False, "0": False},
    "Dbpos": {"intermediate-state": 0, "off": 1, "on": 2, "bad-state": 3},
}


@dataclass(frozen=True, eq=False)
class Part:
    """A data object, which has no `basic_type`, or an attribute.

    `declaration` is its DO, SDO, DA or BDA, and `instance` its DOI, SDI or DAI if it has one.
    """

    path: str
    fc: str
    basic_type: str
    triggers: frozenset[str]
    is_read_only: bool
    declaration: Element
    instance: Element | None
    parts: tuple["Part", ...]

    @property
    def name(self) -> str:
        return self.path.rpartition(".")[2]

    @property
    def value(self) -> Element | None:
        """Its own Val, or else its type's."""
        holders = (its for its in (self.instance, self.declaration) if its is not None)
        return next((val for its in holders if (val := value_in(its, 1)) is not None), None)

    def walk(self) -> Iterator["Part"]:
        yield self
        for part in self.parts:
            yield from part.walk()


def data_of(substation: Substation, node: Node) -> Part:
    """The node itself, whose parts are its data objects. Raises SclError."""
    document, budget = substation.document, iter(range(MAX_ATTRIBUTES))

    def unfold(element: Element, instance: Element | None, path: str, above: Part | None) -> Part:
        if path.count(".") > MAX_DEPTH or next(budget, None) is None:
            message = f"{node.name} nests over {MAX_DEPTH} deep or past {MAX_ATTRIBUTES} attributes"
            raise SclError(document.error(element, f"{message}; check its types"))
        kinds = (attribute(its, "valKind") for its in (instance, element) if its is not None)
        own = Part(
            path,
            attribute(element, "fc", above.fc if above else ""),
            attribute(element, "bType", "?") if name_of(element) in ("DA", "BDA") else "",
            frozenset(its for its in _TRIGGERS if flag(document, element, its, False))
            | (above.triggers if above else frozenset()),
            next(filter(None, kinds), "") in ("RO", "Conf") or bool(above and above.is_read_only),
            element,
            instance,
            (),
        )
        stated = {attribute(its, "name"): its for its in reversed(instances_in(instance))}
        parts = tuple(
            unfold(member, stated.get(name), f"{path}.{name}".lstrip("."), own)
            for member in substation.templates.members(element)
            for name in [attribute(member, "name")]
        )
        return replace(own, parts=parts) if parts else own

    return unfold(node.element, node.element, "", None)


def instances_in(holder: Element | None) -> list[Element]:
    return [] if holder is None else list(children(holder, "DOI", "SDI", "DAI"))


def plain_value(substation: Substation, part: Part) -> Plain | None:
    """None where it has none, or none of a kind that SCL can state. Raises SclError."""
    if (stated := part.value) is None or not (text := text_of(stated)):
        return None
    kind = part.basic_type
    words = substation.templates.ordinals(part.declaration) if kind == "Enum" else _WORDS.get(kind)
    if words is not None:
        found = words.get(text, {w.lower(): n for w, n in words.items()}.get(text.lower()))
        if found is not None:
            return found
        allowed = f"one of: {', '.join(list(words)[:12])}"
    elif (length := _TEXT.fullmatch(kind)) or kind == "ObjRef":
        if len(text) <= (most := int(length[1]) if length else _LONGEST_REFERENCE):
            return text
        allowed = f"at most {most} characters"
    elif (width := _INTEGER.fullmatch(kind)) or kind.startswith("FLOAT"):
        bits = min(int(width[1]), 64) - (not width[2]) if width else 0
        lowest, highest = -_LARGEST_FLOAT32, _LARGEST_FLOAT32
        if width:
            lowest, highest = 0 if width[2] else -(2**bits), 2**bits - 1
        try:
            number = quantities.number(text, whole=bool(width))
        except quantities.QuantityError as error:
            raise SclError(substation.document.error(stated, f"{part.path}: {error}")) from None
        if lowest <= number <= highest and (number.is_integer() or not width):
            return int(number) if width else number
        allowed = f"a number that fits {kind}"
    else:
        return None
    message = f"{part.path} is {text[:40]!r}; give {allowed}"
    raise SclError(substation.document.error(stated, message))
