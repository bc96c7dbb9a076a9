import pytest

import vied


@pytest.fixture(scope="session")
def line():
    return vied.Station.new("line")
