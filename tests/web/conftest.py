import pytest

from simulators.rig import Rig
from tests.web.support import ANY_PORT, SMALL_RIG, client_of


@pytest.fixture
def rig(tmp_path):
    with Rig(tmp_path, SMALL_RIG) as rig:
        yield rig


@pytest.fixture
async def client(rig):
    async with client_of(rig.write_config(web=ANY_PORT)) as client:
        yield client
