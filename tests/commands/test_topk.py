def test_error_gives_a_key_more_counters(wire):
    wire("TOPKCREATE", "k", "ERROR", 0.0001)
    assert wire("DESCRIBE", "k")["counters"] == 20_000
    assert wire("TOPKCREATE", "bad", "ERROR", 0).code == "ERR"


def test_a_long_list_is_refused_when_it_would_pass_the_memory_limit(start_server):
    wire = start_server("--max-memory", "70M").wire()
    wire("TOPKCREATE", "k", "K", 30_000)
    for start in range(0, 600_000, 50_000):
        assert wire("TOPKADD", "k", *range(start, start + 50_000)) == start + 50_000
    assert wire("TOPKLIST", "k", "COUNT", 3_000_000).code == "OOM"
    assert len(wire("TOPKLIST", "k")) == 30_000
