import collections
import contextlib

import pytest

from tests.replication.pair import Proxy, reserved


@pytest.fixture
def ports():
    """A reserved port for each name that is looked up."""
    with contextlib.ExitStack() as stack:
        yield collections.defaultdict(lambda: stack.enter_context(reserved()))


@pytest.fixture
def proxy_to(ports):
    made = []

    def make(server):
        made.append(Proxy(ports[len(made)], server.port))
        return made[-1]

    yield make
    for proxy in made:
        proxy.close()


@pytest.fixture
def start(ports, start_server):
    """A server with the folder and the port of this name. None may log a traceback."""
    started = []

    def start(name, *flags, **options):
        started.append(start_server("--port", ports[name], *flags, folder=name, **options))
        return started[-1]

    yield start
    for server in started:
        server.kill()
    for server in started:
        assert "Traceback" not in server.log, server.log
