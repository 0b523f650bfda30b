import re
import urllib.request

from prometheus_client.parser import text_string_to_metric_families


def scrape(server, query=""):
    address = re.search(r"http://127\S+/metrics", server.log)[0] + query
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(address) as page:
        families = text_string_to_metric_families(page.read().decode())
    samples = [sample for family in families for sample in family.samples]
    return {(sample.name, *sample.labels.values()): sample.value for sample in samples}


def test_info_counts_commands_items_and_errors_on_both_paths(start_server):
    server = start_server()
    wire = server.wire()
    wire.pipeline([("BFADD", "k", "a", "b"), ("BFADD", "k", "c"), ("BFADD", "k", "d"), ("WHAT",)])
    info = wire("INFO")
    assert info["cmdstat_bfadd"].items() >= {"calls": 3, "items": 4}.items()
    assert info["errorstat_ERR"] == {"count": 1}
    assert info["db0"] == {"keys": 1, "expires": 0}
    page = server.talk(b"INFO keyspace\n")
    assert re.fullmatch(rb"\$\d+\r\n# Keyspace\r\ndb0:keys=1,expires=0\S*\r\n", page)


def test_monitor_shows_every_command_as_harmless_text(server, wire):
    wire("BFCREATE", "k")
    watcher = server.connect()
    lines = watcher.makefile("rb")
    watcher.sendall(b"MONITOR\n")
    assert lines.readline() == b"+OK\r\n"
    wire.pipeline([("BFADD", "k", "a\r\n\x1b[2J", 7), ("BFADD", "k", *range(1000))])
    assert re.fullmatch(
        rb'\+\d+\.\d{6} \[0 127.0.0.1:\d+\] "BFADD" "k" "a\\r\\n\\x1b\[2J" "7"\r\n',
        lines.readline(),
    )
    assert lines.readline().endswith(b'"... (971 more arguments)"\r\n')
    lines.close()
    watcher.close()


def test_slowlog_keeps_the_latest_slow_commands_of_both_paths(start_server):
    wire = start_server("--slowlog-ms", 0).wire()
    wire.pipeline([("BFCREATE", "k"), ("BFADD", "k", *range(100))])
    newest, oldest = wire("SLOWLOG", "GET")
    assert oldest[3] == [b"BFCREATE", b"k"]
    assert newest[3][:3] + newest[3][-1:] == [b"BFADD", b"k", b"0", b"... (71 more arguments)"]
    wire.pipeline([("PING",)] * 200)
    assert wire("SLOWLOG", "LEN") == 128
    assert wire.pipeline([("SLOWLOG", "RESET"), ("SLOWLOG", "LEN")]) == ["OK", 1]


def test_metrics_count_work_and_filters_past_their_error(start_server):
    server = start_server("--metrics-port", 0)
    wire = server.wire()
    for key, first in (("a", 0), ("b", 53_000)):
        wire("BFCREATE", key, "CAPACITY", 100_000, "GROWTH", 0)
        wire("BFADD", key, *range(first, first + 53_000))
    assert wire("MERGE", "a", "b") == "OK"
    wire("BFADD", "a", None)
    found = scrape(server)
    assert found["sketchd_commands_total", "BFADD"] == 2
    assert found["sketchd_items_total", "BFADD"] == 106_000
    assert found["sketchd_errors_total", "ERR"] == 1
    assert found[("sketchd_filters_past_error",)] == 1
    assert found[("sketchd_memory_bytes",)] > 250_000


def test_a_scrape_can_ask_for_metrics_by_name(start_server):
    server = start_server("--metrics-port", 0)
    server.wire()("BFADD", "k", "a")
    assert scrape(server, "?name[]=sketchd_keys&name[]=sketchd_commands_total") == {
        ("sketchd_keys",): 1,
        ("sketchd_commands_total", "BFADD"): 1,
    }
    for name in {name for name, *_ in scrape(server)}:
        assert {found for found, *_ in scrape(server, f"?name[]={name}")} == {name}
