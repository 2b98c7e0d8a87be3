import pytest

from tests.drivers.transcript import FEEDS


@pytest.fixture(params=FEEDS)
def feed(request):
    return request.param
