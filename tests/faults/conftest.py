import pytest

import mcrisk


@pytest.fixture(scope="session")
def long_request(asian):
    """Six chunks or so."""
    return asian(seconds=1.5, seed=7, variance_reduction="none")


@pytest.fixture(scope="session")
def undisturbed(long_request, bits):
    return bits(mcrisk.run("price", long_request))
