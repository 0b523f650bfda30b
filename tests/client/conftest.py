import asyncio
import contextlib
import inspect

import pytest

from sketchd_client import AsyncClient, AsyncPipeline, AsyncTransaction, Client
from tests.client.network import Proxy


class Awaited:
    """An AsyncClient behind blocking calls, so that one test serves both clients."""

    def __init__(self, target, runner):
        self._target = target
        self._runner = runner

    def __getattr__(self, name):
        member = getattr(self._target, name)
        if not callable(member):
            return member

        def call(*arguments, **keywords):
            result = member(*arguments, **keywords)
            if inspect.iscoroutine(result):
                return self._runner.get_loop().run_until_complete(result)
            queues = isinstance(result, AsyncPipeline | AsyncTransaction)
            return Awaited(result, self._runner) if queues else result

        return call


@pytest.fixture(autouse=True)
def _clean_environment(monkeypatch):
    monkeypatch.delenv("SKETCHD_URL", raising=False)
    monkeypatch.delenv("SKETCHD_PASSWORD", raising=False)


@pytest.fixture(params=["blocking", "asyncio"])
def connect(request):
    """Makes clients of each kind in turn."""
    with contextlib.ExitStack() as stack:
        runner = stack.enter_context(asyncio.Runner(loop_factory=asyncio.new_event_loop))

        def make(*arguments, **keywords):
            if request.param == "blocking":
                client = Client(*arguments, **keywords)
            else:
                client = Awaited(AsyncClient(*arguments, **keywords), runner)
            stack.callback(client.close)
            return client

        yield make


@pytest.fixture
def client(connect, server):
    return connect(server.url)


@pytest.fixture
def proxy(server):
    with Proxy(server.port) as running:
        yield running
