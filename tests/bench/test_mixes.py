import json

import pytest

from sketchd_bench.cli import main
from sketchd_bench.load.mixes import MIXES


@pytest.mark.parametrize("dialect", [[], ["--resp"]])
def test_every_mix_runs_and_leaves_no_keys(server, wire, capsys, dialect):
    wire("HLLADD", "mine", "a")
    flags = ["--url", server.url, "--requests", "300", "--rounds", "1", "--json", *dialect]
    assert main(["load", "--mix", "everyday", *flags]) == 0
    rows = json.loads(capsys.readouterr().out)["mixes"]
    assert [row["mix"] for row in rows] == [*MIXES, "geometric mean"]
    assert all(row["requests_per_second"] > 0 for row in rows)
    assert wire("KEYS", "*") == [b"mine"]


def test_a_refused_request_fails_the_run(start_server, capsys):
    server = start_server("--max-memory", "2M")
    assert main(["load", "--mix", "new-keys", "--url", server.url, "--requests", "30000"]) == 1
    assert "refused a request: OOM" in capsys.readouterr().err


def test_flags_that_a_mix_would_ignore_are_refused(capsys):
    with pytest.raises(SystemExit):
        main(["load", "--mix", "events", "--batch", "5"])
    assert "--batch does not apply" in capsys.readouterr().err
