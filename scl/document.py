"""An SCL file as a tree that knows its line numbers."""

import codecs
import itertools
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TypeAlias

from lxml import etree

NAMESPACE = "http://www.iec.ch/61850/2003/SCL"
MAX_FILE_BYTES = 256 << 20

Element: TypeAlias = etree._Element

_MARKS = (
    ((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32"),
    ((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16"),
    ((codecs.BOM_UTF8,), "utf-8-sig"),
    ((b"<\0",), "utf-16-le"),
    ((b"\0<",), "utf-16-be"),
)
_DECLARED_ENCODING = re.compile(rb"<\?xml[^>]*?encoding\s*=\s*[\"']([\w.-]+)")
_STRAY_BYTE, _NOT_ASCII = re.compile("[\udc80-\udcff]"), re.compile(r"[^\0-\x7f]")
_PROLOGUE = re.compile(r"(?:\s+|<!--.*?-->|<\?.*?\?>)*+", re.S)
_DECLARATION = re.compile(r"\A\s*<\?xml[^>]*\?>", re.I)


@dataclass(frozen=True, order=True)
class Finding:
    file: str
    line: int
    message: str
    is_error: bool = True

    def __str__(self) -> str:
        return f"{self.file}:{self.line}: {self.message}"


class SclError(Exception):
    """An SCL file cannot be used."""

    def __init__(self, finding: Finding | str) -> None:
        super().__init__(str(finding))
        self.finding = finding if isinstance(finding, Finding) else None


@dataclass(frozen=True)
class Document:
    file: str
    root: Element

    def error(self, at: Element, message: str) -> Finding:
        return Finding(self.file, _line_of(at), message)

    def warning(self, at: Element, message: str) -> Finding:
        return Finding(self.file, _line_of(at), message, is_error=False)


def _line_of(element: Element) -> int:
    line = element.sourceline
    return line if isinstance(line, int) else 1


def load(path: Path) -> Document:
    return parse(contents_of(path), str(path))


def contents_of(path: Path) -> bytes:
    try:
        if path.stat().st_size > MAX_FILE_BYTES:
            raise SclError(f"{path}: larger than 256 MiB; export only the bays that you need")
        return path.read_bytes()
    except OSError as error:
        raise SclError(f"{path}: {error.strerror}; check the path") from None


def parse(raw: bytes, file: str) -> Document:
    text = _decoded(raw).replace("\r\n", "\n").replace("\r", "\n")
    text = _DECLARATION.sub(lambda found: "\n" * found[0].count("\n"), text)
    if (doctype := _PROLOGUE.match(text)) and text.startswith("<!DOCTYPE", doctype.end()):
        line = text.count("\n", 0, doctype.end()) + 1
        raise SclError(Finding(file, line, "SCL has no DOCTYPE or entities; remove this one"))
    parser = etree.XMLParser(resolve_entities=False, no_network=True, remove_comments=True)
    try:
        root = etree.fromstring(text.encode(errors="replace"), parser)
    except etree.XMLSyntaxError as error:
        said = " ".join(error.msg.split())
        message = f"not well-formed XML: {said}; correct it, or export the file again"
        raise SclError(Finding(file, error.lineno or 1, message)) from None
    document = Document(file, root)
    if name_of(root) != "SCL":
        raise SclError(document.error(root, f"this is <{name_of(root)}>; give an SCL file"))
    return document


def encoding_marked(raw: bytes) -> str:
    """One that gives the same bytes back, mark included, and in which ASCII reads rightly."""
    for encoding in ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be"):
        if raw.startswith(("\ufeff".encode(encoding), "<".encode(encoding))):
            return encoding
    return "latin-1"


def _decoded(raw: bytes) -> str:
    """Editors change the encoding and leave the declaration, so that is believed last."""
    for marks, encoding in _MARKS:
        if raw.startswith(marks):
            return raw.decode(encoding, errors="replace")
    declared = _DECLARED_ENCODING.search(raw[:200])
    if not declared or declared[1].lower() in (b"utf-8", b"utf8"):
        text = raw.decode(errors="surrogateescape")
        # A few bytes pasted in from a code page leave the rest of a UTF-8 file as it is.
        strays = len(_STRAY_BYTE.findall(text))
        if strays and 2 * strays < len(_NOT_ASCII.findall(text)):
            return _STRAY_BYTE.sub(_in_code_page, text)
    for encoding in ("utf-8", declared[1].decode() if declared else "cp1252", "cp1252"):
        try:
            text = raw.decode(encoding)
        except (UnicodeError, LookupError):
            continue
        if text.lstrip().startswith("<"):
            return text
    return raw.decode("latin-1")


def _in_code_page(stray: re.Match[str]) -> str:
    return stray[0].encode(errors="surrogateescape").decode("cp1252", "replace")


def name_of(element: Element) -> str:
    return element.tag.rpartition("}")[2]


def children(parent: Element, *names: str) -> Iterator[Element]:
    return parent.iterchildren(*(f"{{*}}{name}" for name in names))


def descend(parent: Element, path: str) -> Iterator[Element]:
    """The elements at a path such as "AccessPoint/Server/LDevice"."""
    return parent.iterfind("/".join(f"{{*}}{name}" for name in path.split("/")))


def attribute(element: Element, name: str, default: str = "") -> str:
    return (element.get(name) or "").strip() or default


def text_of(element: Element) -> str:
    return (element.text or "").strip()


def whole_number(document: Document, at: Element, what: str, text: str, allowed: range) -> int:
    if re.fullmatch(r"\+?[0-9]{1,12}", text) and int(text) in allowed:
        return int(text)
    limits = f"{allowed.start} to {allowed.stop - 1}"
    raise SclError(document.error(at, f"{what} is {text!r}; give a whole number from {limits}"))


def flag(document: Document, element: Element | None, name: str, default: bool) -> bool:
    text = "" if element is None else attribute(element, name).lower()
    if element is not None and text not in ("", "true", "1", "false", "0"):
        raise SclError(document.error(element, f"{name} is {text[:40]!r}; give true or false"))
    return text in ("true", "1") if text else default


def caught(read: Callable[[], object]) -> Iterator[Finding]:
    """The mistake that reading meets, if any."""
    try:
        read()
    except SclError as error:
        if error.finding:
            yield error.finding


def save(contents: bytes, path: Path) -> Path | None:
    """A different file of that name may hold someone's edits: it is kept, and its name returned."""
    try:
        backup = None
        if path.is_file() and path.stat().st_size and path.read_bytes() != contents:
            names = (path.with_name(f"{path.name}.{n}.bak") for n in itertools.count(1))
            backup = next(name for name in names if not name.exists())
            backup.write_bytes(path.read_bytes())
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(contents)
    except OSError as error:
        raise SclError(f"{path}: {error.strerror}; write it somewhere else") from None
    return backup
