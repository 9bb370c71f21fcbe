import pytest
from rigs.device_rigs import enrolled


@pytest.fixture
def strap(stack):
    with enrolled(stack) as strap:
        yield strap
