import pytest

from benchmarks.service import Service
from ecgjax.workflows.predictor import Predictor
from tests.server.client import Client


@pytest.fixture(scope="session")
def _service(tmp_path_factory):
    with Service(tmp_path_factory.mktemp("service")) as service:
        yield service


@pytest.fixture
def service(_service):
    """With the default model. The test fails if the service logs anything."""
    before = _service.log.read_text()
    yield _service
    assert _service.log.read_text() == before


@pytest.fixture
def client(service):
    return Client(service.url)


@pytest.fixture(scope="session")
def predictor():
    return Predictor(None)
