"""The direct lowering, against Python's own reading of the same kernels."""

import math
from typing import Annotated

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from compiled.kernel import kernel
from compiled.struct import Bytes, Complexes, Image, Struct

reals = st.floats(-1e6, 1e6)
phasors = st.builds(complex, reals, reals)


class Table(Struct):
    flags: Annotated[Bytes, 3]
    cells: Annotated[Complexes, 4, 3]


@kernel
def arithmetic(x, y, scale, count):
    total = x * y.conjugate() - scale * x + y * count + (scale - y) + (x + 1)
    total *= y
    return total.real, total.imag


@kernel
def extremes(a, b, count):
    return max(a, b, count), min(a, b), max(count, 2), min(count, -count)


@kernel
def exchange(table, row, column, value):
    was, table.cells[row, column] = table.cells[row, column], value
    table.flags[column] = int(value > 0)
    return was, table.flags[column]


@kernel
def refuse(n):
    if n < 0:
        raise ValueError("negative")


@kernel
def after_refusal(n):
    refuse(n)
    return n + 1


@given(phasors, phasors, reals, st.integers(-99, 99))
def test_phasors(x, y, scale, count):
    assert arithmetic(x, y, scale, count) == pytest.approx(
        arithmetic.py_func(x, y, scale, count), rel=1e-12, abs=1e3 * math.ulp(1e6) * abs(x * y * y)
    )


@given(st.floats(), st.floats(), st.integers(-99, 99))
def test_extremes_treat_nan_as_python_does(a, b, count):
    np.testing.assert_equal(extremes(a, b, count), extremes.py_func(a, b, count))


@given(st.integers(-4, 3), st.integers(-3, 2), reals)
def test_elements_count_from_either_end(row, column, value):
    ours, pythons = (Table(cells=np.arange(12).reshape(4, 3) * 1j) for _ in range(2))
    found = exchange(ours.memory[()], row, column, value)
    assert found == exchange.py_func(pythons, row, column, value)
    assert ours.memory.tobytes() == pythons.memory.tobytes()


def test_a_callee_s_error_reaches_python():
    assert after_refusal(1) == 2
    with pytest.raises(ValueError, match="negative"):
        after_refusal(-1)


def test_an_image_s_copies_are_apart():
    image = Image(Table(flags=[False, True, False]))
    image.copy().cells[1, 1] = 5
    assert (image.copy().flags.tolist(), image.copy().cells.any()) == ([False, True, False], False)
