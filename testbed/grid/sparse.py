"""Solving a nodal matrix, which is symmetric and mostly zeros, as L D Lᵀ.

Tinney and Walker's second scheme orders the nodes, so that L stays nearly as sparse as the network.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from compiled.kernel import kernel
from compiled.struct import Bools, Floats

# Unsigned, so that a kernel need not test each for counting from the end.
Indices = NDArray[np.uint32]


class Factors(NamedTuple):
    """Entry n of L is `lower[n]`, at `rows[n]` and `columns[n]`; a column's lie together.

    The nodes are eliminated in `order`, and the k-th one's entries begin at `starts[k]`.
    Lᵀ has the same entries in the order `backwards`, in which a row's lie together.
    """

    order: Indices
    starts: Indices
    rows: Indices
    columns: Indices
    backwards: Indices
    upper_rows: Indices
    upper_columns: Indices
    lower: Floats
    upper: Floats
    inverse_diagonal: Floats


def factors_for(joined: Bools) -> Factors:
    """Room for the factors of any matrix that is zero where `joined` is false."""
    order, starts, rows, columns, backwards = _eliminate(joined.tobytes(), len(joined))
    transposed = backwards, columns[backwards], rows[backwards]
    values = np.zeros(len(rows)), np.zeros(len(rows)), np.zeros(len(order))
    return Factors(order, starts, rows, columns, *transposed, *values)


@lru_cache(512)
def _eliminate(pattern: bytes, count: int) -> tuple[Indices, ...]:
    joined = np.frombuffer(pattern, bool).reshape(count, count)
    neighbours = {n: set(np.flatnonzero(row).tolist()) - {n} for n, row in enumerate(joined)}
    # Among equals, take the one least recently touched: the processor can then overlap them.
    rank = {n: (len(its), -1) for n, its in neighbours.items()}
    order: list[int] = []
    starts, rows, columns = [0], [], []
    while rank:
        node = min(rank, key=rank.__getitem__)
        del rank[node]
        for other in sorted(its := neighbours.pop(node)):
            neighbours[other] = (neighbours[other] | its) - {node, other}
            rank[other] = len(neighbours[other]), len(order)
            rows.append(other)
            columns.append(node)
        order.append(node)
        starts.append(len(rows))
    backwards = np.argsort(np.argsort(order)[rows], kind="stable")[::-1]
    return tuple(np.array(its, np.uint32) for its in (order, starts, rows, columns, backwards))


@kernel
def copy_entries(me: Factors, source: Floats, target: Floats) -> None:
    """Those that `factorise` reads or writes."""
    for node in me.order:
        target[node, node] = source[node, node]
    for n in range(len(me.rows)):
        row, column = me.rows[n], me.columns[n]
        target[row, column] = target[column, row] = source[row, column]


@kernel
def factorise(me: Factors, matrix: Floats) -> None:
    """Spoils the matrix."""
    for k in range(len(me.order)):
        pivot = me.order[k]
        me.inverse_diagonal[pivot] = 1 / matrix[pivot, pivot]
        for n in range(me.starts[k], me.starts[k + 1]):
            me.lower[n] = matrix[me.rows[n], pivot] * me.inverse_diagonal[pivot]
            for other in range(me.starts[k], me.starts[k + 1]):
                matrix[me.rows[n], me.rows[other]] -= me.lower[n] * matrix[pivot, me.rows[other]]
    for n in range(len(me.backwards)):
        me.upper[n] = me.lower[me.backwards[n]]


@kernel
def solve(me: Factors, x: Floats) -> None:
    """In place: injected currents become node voltages."""
    _substitute(me.rows, me.columns, me.lower, x)
    for node in range(len(me.order)):
        x[node] *= me.inverse_diagonal[node]
    _substitute(me.upper_rows, me.upper_columns, me.upper, x)


@kernel
def _substitute(rows: Indices, columns: Indices, entries: Floats, x: Floats) -> None:
    for n in range(len(rows)):
        x[rows[n]] -= entries[n] * x[columns[n]]
