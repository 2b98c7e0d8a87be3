import pytest

from simulators.rig import Rig
from tests.service.daemons import SATURATED_TANK


@pytest.fixture
def rig(tmp_path):
    with Rig(tmp_path, SATURATED_TANK) as rig:
        yield rig
