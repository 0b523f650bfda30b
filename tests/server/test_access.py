import contextlib
import socket
import stat
import subprocess
import sys

import pytest

from sketchd.server import listen
from tests.support import Wire, clean_environment, eventually

PASSWORD = "correct horse"


@pytest.fixture
def guarded(start_server):
    return start_server("--slowlog-ms", 0, env={"SKETCHD_PASSWORD": PASSWORD})


def refusal(folder, *flags, **env):
    """The one line with which the server declines to start."""
    command = [sys.executable, "-m", "sketchd", "serve", "--dir", folder / "d", *map(str, flags)]
    environment = clean_environment(**env)
    done = subprocess.run(command, capture_output=True, text=True, timeout=60, env=environment)
    assert done.returncode == 1
    (line,) = done.stderr.splitlines()
    return line


def test_nothing_runs_before_the_password(guarded):
    owner, stranger = guarded.wire(), guarded.wire()
    assert owner("AUTH", PASSWORD) == "OK"
    owner("BFADD", "k", "a")
    assert stranger("AUTH", "wrong").code == stranger("AUTH", "bob", PASSWORD).code == "WRONGPASS"
    for request in (["BFADD", "k", "b"], ["BFEXISTS", "k", "a"], ["PING"], ["NONSENSE"]):
        assert stranger(*request).code == "NOAUTH"
    assert guarded.talk(b"*3\r\n$5\r\nBFADD\r\n$1\r\nk\r\n$1\r\nb\r\n").startswith(b"-NOAUTH")
    assert stranger("AUTH", "default", PASSWORD) == "OK"
    assert stranger("BFEXISTS", "k", "a", "b") == [True, False]


def test_a_request_before_the_password_must_be_small(guarded):
    large = ("ECHO", b"x" * 20_000)
    assert guarded.wire()(*large).code == "LIMIT"
    assert guarded.talk(b"x" * 20_000).startswith(b"-LIMIT")
    assert guarded.wire().pipeline([("AUTH", PASSWORD), large]) == ["OK", large[1]]


def test_the_password_is_never_shown_or_stored(guarded):
    watcher, user = guarded.wire(), guarded.wire()
    assert watcher.pipeline([("AUTH", PASSWORD), ("MONITOR",)]) == ["OK", "OK"]
    user.pipeline([("AUTH", PASSWORD), ("HELLO", 2, "AUTH", "default", PASSWORD)])
    user("BFADD", "k", "a")
    assert watcher.receive().endswith('"BFADD" "k" "a"')
    assert "BFADD" in repr(slow := user("SLOWLOG", "GET", -1))
    stored = b"".join(file.read_bytes() for file in guarded.folder.glob("*"))
    assert PASSWORD not in repr((slow, guarded.log, stored, user("INFO")))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_password_file_is_its_first_line(start_server, tmp_path, encoding):
    (tmp_path / "secret").write_bytes("pässword\r\n".encode(encoding))
    assert start_server("--password-file", tmp_path / "secret").wire()("AUTH", "pässword") == "OK"


def test_a_connection_that_never_gives_the_password_is_closed(start_server):
    before = "from sketchd import limits; limits.AUTH_SECONDS = 0.1"
    server = start_server(env={"SKETCHD_PASSWORD": PASSWORD}, before=before)
    assert server.connect().makefile("rb").read().startswith(b"-NOAUTH")


def test_a_start_that_cannot_work_is_one_plain_line(server, tmp_path):
    assert "--insecure" in refusal(tmp_path, "--host", "0.0.0.0", "--port", 0)
    assert "in use" in refusal(tmp_path, SKETCHD_PORT=str(server.port))
    assert "empty" in refusal(tmp_path, "--port", 0, SKETCHD_PASSWORD="")
    assert "together" in refusal(tmp_path, "--port", 0, "--tls-cert", "cert.pem")
    assert "a.pem" in refusal(tmp_path, "--port", 0, "--tls-cert", "a.pem", "--tls-key", "b.pem")


def test_max_clients_holds_for_handshakes_that_begin_together(start_server, tls):
    flags, context = tls
    server = start_server(*flags, "--max-clients", 2)
    links = [server.connect() for _ in range(4)]
    with contextlib.ExitStack() as stack:
        secured = (context.wrap_socket(link, server_hostname="localhost") for link in links)
        replies = [Wire(stack.enter_context(link))("PING") for link in secured]
    assert replies[:2] == ["PONG", "PONG"]
    assert [reply.code for reply in replies[2:]] == ["LIMIT", "LIMIT"]
    assert "Traceback" not in server.log


def test_tls_serves_those_who_speak_it(start_server, tls):
    flags, context = tls
    server = start_server(*flags)
    with context.wrap_socket(server.connect(), server_hostname="localhost") as link:
        wire = Wire(link)
        assert len(wire("BFADD", "k", *range(100_000))) == 100_000
        assert wire.pipeline([("PING",)] * 3000) == ["PONG"] * 3000
        assert wire("QUIT") == "OK"
    assert b"PONG" not in server.talk(b"PING\r\n")
    assert "Traceback" not in server.log


def test_a_unix_socket_is_private_and_survives_a_kill(start_server, tmp_path_factory):
    path = tmp_path_factory.mktemp("u") / "s"
    start_server("--unix", path).kill()
    server = start_server("--unix", path)
    assert stat.S_IMODE(path.stat().st_mode) == 0o600
    with socket.socket(socket.AF_UNIX) as link:
        link.connect(str(path))
        assert Wire(link)("SHUTDOWN") == "OK"
    assert server.process.wait(60) == 0
    eventually(lambda: not path.exists())


def test_a_second_server_leaves_the_unix_socket_of_one_that_is_still_loading(tmp_path_factory):
    folder = tmp_path_factory.mktemp("u")
    with listen.unix_socket(folder / "s"):
        assert "in use" in refusal(folder, "--port", 0, "--unix", folder / "s")
        assert (folder / "s").is_socket()
