"""What clients see while the server stops."""

import contextlib

import pytest

from tests.support import eventually

# The last snapshot waits until the file "hold" beside the data folder is gone.
HELD = """
import time
from sketchd.storage.store import Store
save = Store.save
def held(store):
    (store._disk.path.parent / "held").touch()
    while (store._disk.path.parent / "hold").exists():
        time.sleep(0.01)
    return save(store)
Store.save = held
"""


@pytest.mark.parametrize("journal", ["off", "always"])
@pytest.mark.parametrize("ending", ["SHUTDOWN", "SIGTERM"])
def test_a_write_during_a_shutdown_loses_its_connection_and_has_not_run(
    start_server, tmp_path, ending, journal
):
    server = start_server("--journal", journal, before=HELD)
    writers = [server.wire() for _ in range(5)]
    assert [writer("CMSADD", "k", "a") for writer in writers] == [1, 2, 3, 4, 5]
    (tmp_path / "hold").touch()
    if ending == "SIGTERM":
        server.process.terminate()
    else:
        (writers[0] if journal == "off" else server.wire()).send(("SHUTDOWN",))
    eventually((tmp_path / "held").exists)
    writers.append(server.wire())
    for writer in writers:
        writer.send(("CMSADD", "k", "a"))
    (tmp_path / "hold").unlink()
    replies = []
    for writer in writers:
        with contextlib.suppress(ConnectionError), writer.link:
            while True:
                replies.append(writer.receive())
    assert replies == ["OK"] * ((ending, journal) == ("SHUTDOWN", "off"))
    assert server.process.wait(60) == 0
    assert "Traceback" not in server.log
    assert start_server().wire()("CMSQUERY", "k", "a") == [5]
