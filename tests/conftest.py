import csv

import pytest
from hypothesis import HealthCheck, settings

from tests.support import DATA, RunningServer

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def _shared_server(tmp_path_factory):
    running = RunningServer(tmp_path_factory.mktemp("shared") / "data")
    yield running
    running.kill()


@pytest.fixture
def server(_shared_server):
    """An empty server that other tests use too. To stop or configure one, use `start_server`."""
    wire = _shared_server.wire()
    assert wire("FLUSHALL") == "OK"
    wire.link.close()
    logged = len(_shared_server.log)
    yield _shared_server
    assert "Traceback" not in _shared_server.log[logged:]


@pytest.fixture
def start_server(tmp_path):
    """Servers that one test starts share a data folder, unless `folder` names another."""
    started = []

    def start(*flags, folder="data", **options):
        started.append(RunningServer(tmp_path / folder, flags, **options))
        return started[-1]

    yield start
    for running in started:
        running.kill()


@pytest.fixture
def wire(server):
    connection = server.wire()
    yield connection
    connection.link.close()


def _data_file(name):
    if not (DATA / name).exists():
        pytest.skip(f"the real data set {name} is not in {DATA}; set TEST_DATA to its folder")
    return DATA / name


@pytest.fixture(scope="session")
def nasa_log():
    """A day of a web server's log: one dict for each request."""
    with _data_file("nasa_19950801.tsv").open(encoding="latin-1", newline="") as file:
        return list(csv.DictReader(file, delimiter="\t", quoting=csv.QUOTE_NONE))


@pytest.fixture(scope="session")
def sms():
    """(label, text) pairs."""
    lines = _data_file("SMSSpamCollection").read_text(encoding="utf-8").rstrip("\n").split("\n")
    return [tuple(line.split("\t", 1)) for line in lines]
