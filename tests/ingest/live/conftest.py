import pytest

from sketchd_client import Client, NoKeyError
from tests.cli.ingesting import runner
from tests.ingest.live.rig import Follower


@pytest.fixture
def ingest(server, capsys):
    return runner(server, capsys)


@pytest.fixture
def client(server):
    with Client(server.url) as connected:
        yield connected


@pytest.fixture
def counted(client):
    """Exactly what the Top-K `k` holds; the tests' items all fit in it."""

    def counts(key="k"):
        try:
            found = client.execute("TOPKLIST", key)
        except NoKeyError:
            return {}
        return {(r[0].decode() if isinstance(r[0], bytes) else r[0]): r[1] for r in found}

    return counts


@pytest.fixture
def follow(tmp_path_factory):
    started, folder = [], tmp_path_factory.mktemp("readers")

    def start(url, *words):
        started.append(Follower(folder, url, *words))
        return started[-1]

    yield start
    for reader in started:
        reader.kill()
        assert "Traceback" not in reader.log
