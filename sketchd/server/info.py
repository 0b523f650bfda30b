"""INFO's fields. Where Redis has the same fact, it has Redis's name, for the sake of its tools."""

import contextlib
import os
import platform
import resource
import time
from pathlib import Path
from typing import Any

from sketchd import __version__
from sketchd.commands.redis.session import MODULE_VERSION, REDIS_VERSION
from sketchd.runtime import memory
from sketchd.server.state import State

# Tells whether two addresses lead to one server.
_RUN_ID = os.urandom(20).hex()


def _resident_bytes() -> int:
    with contextlib.suppress(OSError):
        return int(Path("/proc/self/statm").read_text().split()[1]) * resource.getpagesize()
    return 0


def configuration(server: State) -> dict[str, str]:
    """What CONFIG GET reads."""
    settings = server.settings
    return {
        "bind": settings.host,
        "port": str(server.port),
        "dir": str(settings.dir),
        "databases": "1",
        "timeout": "0",
        "save": f"{settings.save_every:g} 1" if settings.save_every else "",
        "appendonly": "no" if settings.journal == "off" else "yes",
        "appendfsync": "no" if settings.journal == "off" else settings.journal,
        "maxclients": str(server.max_clients),
        "maxmemory": str(settings.max_memory),
        "maxmemory-policy": "noeviction",
        "proto-max-bulk-len": str(settings.max_request),
        "slowlog-log-slower-than": str(server.engine.slow_microseconds),
    }


def _command_fields(calls: int, microseconds: int, items: int) -> dict[str, float]:
    """In Redis's order: the exporter reads the first two by place, as it would a fifth."""
    each = round(microseconds / calls, 2)
    return {"calls": calls, "usec": microseconds, "usec_per_call": each, "items": items}


def sections(server: State) -> dict[str, dict[str, Any]]:
    counts, times = server.engine.routes.counts(), server.engine.routes.times()
    errors = server.watch.errors
    keyspace = server.keyspace
    usage = resource.getrusage(resource.RUSAGE_SELF)
    return {
        "Server": {
            "sketchd_version": __version__,
            "redis_version": REDIS_VERSION,
            "redis_mode": "standalone",
            "arch_bits": 64,
            "python_version": platform.python_version(),
            "process_id": os.getpid(),
            "run_id": _RUN_ID,
            "tcp_port": server.port,
            "uptime_in_seconds": int(time.monotonic() - server.started),
        },
        "Clients": {
            "connected_clients": len(server.connections),
            "blocked_clients": 0,
            "maxclients": server.max_clients,
        },
        "Memory": {
            "used_memory": memory.used(),
            "used_memory_rss": _resident_bytes(),
            "maxmemory": memory.limit(),
            "maxmemory_policy": "noeviction",
        },
        "Persistence": server.persistence.info(),
        "Stats": {
            "total_connections_received": server.admitted,
            "total_commands_processed": sum(calls for calls, _ in counts.values()),
            "total_items_processed": sum(items for _, items in counts.values()),
            "total_error_replies": errors.total(),
            "expired_keys": keyspace.expired,
        },
        "Replication": server.replication.info(),
        "Modules": {"module": {"name": "bf", "ver": MODULE_VERSION}},
        "Cluster": {"cluster_enabled": 0},
        "CPU": {
            "used_cpu_sys": round(usage.ru_stime, 6),
            "used_cpu_user": round(usage.ru_utime, 6),
        },
        "Commandstats": {
            f"cmdstat_{name.lower()}": _command_fields(calls, times[name], items)
            for name, (calls, items) in counts.items()
        },
        "Errorstats": {f"errorstat_{code}": {"count": count} for code, count in errors.items()},
        "Keyspace": {"db0": {"keys": len(keyspace), "expires": keyspace.expiring}},
    }
