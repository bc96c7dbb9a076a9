"""The DataTypeTemplates section: which attributes a logical node has, and of what type."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

from scl.document import Document, Element, SclError, attribute, children, descend, name_of, text_of

MAX_DEPTH = 16
MAX_ATTRIBUTES = 4096
_MEMBERS = ("DO", "SDO", "DA", "BDA")
_INDEX = re.compile(r"\(\d+\)")


@dataclass(frozen=True)
class Attribute:
    """A basic value, or with `members` a structure. `path` starts at the data object."""

    path: str
    basic_type: str
    members: tuple["Attribute", ...] = ()

    def leaves(self) -> Iterator["Attribute"]:
        if self.basic_type != "Struct":
            yield self
        for member in self.members:
            yield from member.leaves()


class Templates:
    def __init__(self, document: Document) -> None:
        self._document = document
        self._members: dict[Element | None, dict[str | None, Element]] = {}
        self._types = {
            (kind, attribute(element, "id")): element
            for kind in ("LNodeType", "DOType", "DAType", "EnumType")
            for element in descend(document.root, f"DataTypeTemplates/{kind}")
        }

    def type_of(self, element: Element) -> Element | None:
        """The template that a node, data object or structured attribute refers to."""
        match name_of(element):
            case "LN" | "LN0":
                key = "LNodeType", attribute(element, "lnType")
            case "DO" | "SDO":
                key = "DOType", attribute(element, "type")
            case _ if attribute(element, "bType") == "Struct":
                key = "DAType", attribute(element, "type")
            case _:
                return None
        if key not in self._types:
            message = f"there is no {key[0]} {key[1]!r}; add it to DataTypeTemplates"
            raise SclError(self._document.error(element, message))
        return self._types[key]

    def ordinals(self, declaration: Element) -> dict[str, int]:
        """Of an enumerated attribute, by their texts."""
        if (kind := self._types.get(("EnumType", attribute(declaration, "type")))) is None:
            message = f"there is no EnumType {attribute(declaration, 'type')!r}"
            raise SclError(
                self._document.error(declaration, f"{message}; add it to DataTypeTemplates")
            )
        stated = {text_of(its): attribute(its, "ord") for its in children(kind, "EnumVal")}
        return {text: int(n) for text, n in stated.items() if re.fullmatch(r"[-+]?[0-9]{1,9}", n)}

    def members(self, element: Element) -> Iterator[Element]:
        template = self.type_of(element)
        return iter(()) if template is None else children(template, *_MEMBERS)

    def declaration(self, node: Element, path: str) -> Element | None:
        """The DO, DA or BDA at a dotted `path` below a logical node."""
        found: Element | None = node
        for name in filter(None, _INDEX.sub("", path).split(".")):
            if found is not None:
                found = self._by_name(self.type_of(found)).get(name)
        return found

    def _by_name(self, template: Element | None) -> dict[str | None, Element]:
        if template is not None and template not in self._members:
            members = reversed(list(children(template, *_MEMBERS)))
            self._members[template] = {member.get("name"): member for member in members}
        return self._members.get(template, {})

    def select(self, node: Element, path: str, fc: str) -> Attribute | None:
        """What a data set member with this path and functional constraint stands for."""
        found = self.declaration(node, path)
        return None if found is None else self._expand(found, path, fc, 0, [MAX_ATTRIBUTES])

    def _expand(
        self, element: Element, path: str, fc: str, depth: int, budget: list[int]
    ) -> Attribute | None:
        budget[0] -= 1
        if depth > MAX_DEPTH or budget[0] < 0:
            limits = f"{MAX_DEPTH} deep or past {MAX_ATTRIBUTES} attributes"
            message = f"this type nests over {limits}; check that it does not contain itself"
            raise SclError(self._document.error(element, message))
        # A grouped setting is declared once, and is there both as SG and as SE.
        if (own := attribute(element, "fc", fc)) != fc and {own, fc} != {"SG", "SE"}:
            return None
        if attribute(element, "count", "0") != "0" and not path.endswith(")"):
            return Attribute(path, "Array")
        if (basic_type := attribute(element, "bType", "Struct")) != "Struct":
            return Attribute(path, basic_type)
        expanded = (
            self._expand(member, f"{path}.{member.get('name')}".lstrip("."), fc, depth + 1, budget)
            for member in self.members(element)
        )
        members = tuple(member for member in expanded if member)
        return Attribute(path, "Struct", members) if members else None
