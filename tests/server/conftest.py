import ssl

import pytest
import trustme


@pytest.fixture(scope="session")
def tls(tmp_path_factory):
    """A server's flags, and a client's context that trusts it."""
    authority, pem = trustme.CA(), tmp_path_factory.mktemp("tls") / "server.pem"
    authority.issue_cert("localhost").private_key_and_cert_chain_pem.write_to_path(pem)
    context = ssl.create_default_context()
    authority.configure_trust(context)
    return ("--tls-cert", pem, "--tls-key", pem), context


@pytest.fixture
def start_limited(start_server):
    """Keywords stand in for those of `sketchd.limits`."""

    def start(*flags, **limits):
        changes = "".join(f"; limits.{name} = {value!r}" for name, value in limits.items())
        return start_server(*flags, before=f"from sketchd import limits{changes}")

    return start


@pytest.fixture(params=["tcp", "tls"])
def start_either(request, start_limited, tls):
    """The same, once plain and once with every connection over TLS."""
    if request.param == "tcp":
        yield start_limited
        return
    secured, servers = [], []

    def start(*flags, **limits):
        server = start_limited(*tls[0], *flags, **limits)
        plain = server.connect

        def connect():
            secured.append(tls[1].wrap_socket(plain(), server_hostname="localhost"))
            return secured[-1]

        server.connect = connect
        servers.append(server)
        return server

    yield start
    for link in secured:
        link.close()
    assert not any("Traceback" in server.log for server in servers)
