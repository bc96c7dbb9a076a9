import numpy as np
import pytest

from testbed.grid import sparse


@pytest.mark.parametrize("seed", range(10))
def test_it_agrees_with_lapack_on_a_random_mesh(seed):
    dice, count = np.random.default_rng(seed), 5 + 6 * seed
    siemens = np.triu(10 ** dice.uniform(-3, 3, (count, count)), 1)
    siemens *= dice.random((count, count)) < 3 / count
    siemens += siemens.T
    nodal = np.diag(siemens.sum(0) + 0.01) - siemens
    factors, scratch = sparse.factors_for(nodal != 0), np.full(nodal.shape, np.nan)
    sparse.copy_entries(factors, nodal, scratch)
    sparse.factorise(factors, scratch)
    injected = dice.normal(size=count)
    volts = injected.copy()
    sparse.solve(factors, volts)
    assert volts == pytest.approx(np.linalg.solve(nodal, injected), rel=1e-8, abs=1e-8)


def test_a_chain_needs_no_fill():
    chain = np.eye(30, k=1, dtype=bool) | np.eye(30, k=-1, dtype=bool)
    assert len(sparse.factors_for(chain).lower) == 29
