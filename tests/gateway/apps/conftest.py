import pytest
from rigs.app_rigs import running_gateway


@pytest.fixture
def gateway():
    with running_gateway() as running:
        yield running
