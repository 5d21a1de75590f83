import pytest

from feo_services.bus.connection import Connection
from feo_services.bus.flights import addresses_of
from private_bus import idle_rig, runtime  # noqa: F401


@pytest.fixture
def bus(runtime):  # noqa: F811
    addresses = addresses_of(idle_rig())
    addresses.folder.mkdir()
    with Connection(addresses) as connection:
        yield connection
