"""How things print."""

from collections.abc import Collection, Iterable, Sequence
from html import escape

_MOST_NAMES = 24


def listed(names: Collection[str]) -> str:
    more = f" and {len(names) - _MOST_NAMES} more" if len(names) > _MOST_NAMES else ""
    return ", ".join(list(names)[:_MOST_NAMES]) + more


def html_table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    def row(tag: str, cells: Sequence[object]) -> str:
        shown = (f'<{tag} style="text-align:left">{escape(str(cell))}</{tag}>' for cell in cells)
        return f"<tr>{''.join(shown)}</tr>"

    body = "".join([row("th", header) if header else "", *(row("td", its) for its in rows)])
    return f"<p><strong>{escape(title)}</strong></p><table>{body}</table>"
