"""What a case's label says was due. It judges a relay afterwards; no relay sees it."""

from typing import NamedTuple


class Truth(NamedTuple):
    """`due` must open. `allowed` may: it adds breakers that are open already, or not judged."""

    due: frozenset[str]
    allowed: frozenset[str]
    inception_s: float
