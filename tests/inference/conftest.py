import pytest

from crashworthy import Client
from crashworthy.rpc.endpoint import Endpoint
from crashworthy_inference.server import Serving, start_inference


@pytest.fixture(scope="module")
def served(exported):
    """The gRPC address and the HTTP one of crashbox/2."""
    server, url = start_inference(Serving(Endpoint(), [exported], http_port=0))
    yield server.address, url
    server.stop(0)


@pytest.fixture
def client(served):
    with Client(served[0]) as connected:
        yield connected
