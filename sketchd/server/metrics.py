"""Prometheus metrics, read off the server's statistics at each scrape."""

import asyncio
import contextlib
import logging
import time
from collections.abc import Iterator

from prometheus_client import CollectorRegistry, ProcessCollector, start_http_server
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from sketchd import limits
from sketchd.keyspace import Keyspace
from sketchd.server.host import Host
from sketchd.server.settings import StartError

log = logging.getLogger("sketchd")

# The metric's name, its field in INFO, and what it means.
_GAUGES = [
    ("connections", "connected_clients", "Open connections."),
    ("memory_bytes", "used_memory", "Memory in sketches and buffers."),
    ("memory_limit_bytes", "maxmemory", "The value of --max-memory."),
    ("snapshot_age_seconds", "snapshot_age_seconds", "Since the last snapshot, or the start."),
    ("snapshot_bytes", "snapshot_bytes", "Size of the last snapshot."),
    ("writes_since_snapshot", "rdb_changes_since_last_save", "0 if the snapshot is up to date."),
    ("journal_bytes", "aof_current_size", "Journal written since the last snapshot."),
    ("writes_refused", "writes_refused", "1 while the disk is full or failing."),
    ("replicas", "connected_slaves", "Replicas that follow this server."),
    ("replication_lag_seconds", "replication_lag_seconds", "Of this replica, or the slowest one."),
]


async def _filters_past_error(keyspace: Keyspace) -> int:
    count, deadline = 0, 0.0
    for _, sketch, _ in keyspace.items():
        count += sketch._past_error()
        if time.monotonic() > deadline:
            await asyncio.sleep(0)
            deadline = time.monotonic() + limits.TURN_SECONDS
    return count


def _counter(name: str, meaning: str, label: str, values: dict[str, int]) -> Metric:
    family = CounterMetricFamily(f"sketchd_{name}", meaning, labels=[label])
    for labelled, value in values.items():
        family.add_metric([labelled], value)
    return family


def _metrics(server: Host, past_error: int) -> list[Metric]:
    fields = {name: value for section in server.info().values() for name, value in section.items()}
    gauges = [(name, meaning, fields[field]) for name, field, meaning in _GAUGES]
    gauges.append(("is_replica", "1 on a replica.", fields["role"] == "slave"))
    cut_off = fields.get("master_link_status") == "down"
    gauges.append(("primary_link_down", "1 on a replica that is not following.", cut_off))
    gauges.append(("keys", "Keys.", len(server.keyspace)))
    gauges.append(("filters_past_error", "Filters past their promised error.", past_error))
    counts = server.engine.routes.counts().items()
    return [
        _counter("commands", "Commands run.", "command", {name: n for name, (n, _) in counts}),
        _counter("items", "Items added or asked about.", "command", {c: n for c, (_, n) in counts}),
        _counter("errors", "Error replies.", "code", server.watch.errors),
        *(GaugeMetricFamily(f"sketchd_{name}", meaning, value) for name, meaning, value in gauges),
    ]


class _Statistics(Collector):
    def __init__(self, server: Host) -> None:
        self._server = server
        self._loop = asyncio.get_running_loop()

    def describe(self) -> list[Metric]:
        """Called once, in the loop. A scrape with `?name[]=` finds only the names given here."""
        return _metrics(self._server, 0)

    async def _measure(self) -> list[Metric]:
        return _metrics(self._server, await _filters_past_error(self._server.keyspace))

    def collect(self) -> list[Metric]:
        """Called in the HTTP server's thread; only the loop may touch the keys."""
        return asyncio.run_coroutine_threadsafe(self._measure(), self._loop).result(60)


@contextlib.contextmanager
def serving(server: Host) -> Iterator[None]:
    host, port = server.settings.host, server.settings.metrics_port or 0
    registry = CollectorRegistry(auto_describe=True)
    registry.register(_Statistics(server))
    ProcessCollector(registry=registry)
    try:
        http, _ = start_http_server(port, host or "0.0.0.0", registry)
    except OSError as error:
        raise StartError(f"cannot serve metrics on {host}:{port}: {error.strerror}") from None
    log.info("metrics are on http://%s:%d/metrics", host, http.server_port)
    try:
        yield
    finally:
        http.shutdown()
        http.server_close()
