import pytest


@pytest.fixture
def path(tmp_path):
    return tmp_path / "tank 1?#%.db"  # a name that would break a URI
