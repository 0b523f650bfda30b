"""How a server is set up."""

import contextlib
import os
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from sketchd import limits

_CGROUP = Path("/sys/fs/cgroup")
_OWN_GROUPS = Path("/proc/self/cgroup")
_BACKLOG_BYTES = 128 * limits.MIB


class StartError(Exception):
    """Why the server cannot start, in one line for the operator."""


def _container_limits() -> list[int]:
    """Of this process's control group and of all those above it, in either version."""
    files = [_CGROUP / "memory.max", _CGROUP / "memory/memory.limit_in_bytes"]
    with contextlib.suppress(OSError, ValueError):
        for line in _OWN_GROUPS.read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            group = Path(path.lstrip("/"))
            for each in (group, *group.parents):
                if not controllers:
                    files.append(_CGROUP / each / "memory.max")
                elif "memory" in controllers.split(","):
                    files.append(_CGROUP / controllers / each / "memory.limit_in_bytes")
    found = []
    for file in files:
        with contextlib.suppress(OSError, ValueError):  # absent, or "max"
            found.append(int(file.read_text()))
    return found


def default_max_memory() -> int:
    machine = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    return int(min([machine, *_container_limits()]) * limits.MEMORY_SHARE)


class Address(NamedTuple):
    host: str
    port: int

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"

    @property
    def is_plausible(self) -> bool:
        """And so safe to put in a line of INFO or of the log."""
        return bool(re.fullmatch(r"[\w.:%-]{1,255}", self.host, re.ASCII)) and 0 < self.port < 65536


@dataclass(frozen=True)
class Primary:
    """What --replica-of says."""

    address: Address
    tls: bool = False
    password: bytes | None = field(default=None, repr=False)


@dataclass(frozen=True)
class Settings:
    host: str = "127.0.0.1"
    port: int = 7583
    unix: Path | None = None
    dir: Path = Path("sketchd-data")
    save_every: float = 300
    journal: str = "everysec"
    max_request: int = limits.REQUEST_BYTES
    max_clients: int = limits.CLIENTS
    max_memory: int = field(default_factory=default_max_memory)
    password: bytes | None = field(default=None, repr=False)
    insecure: bool = False
    tls_cert: Path | None = None
    tls_key: Path | None = None
    metrics_port: int | None = None
    slowlog_ms: float = 10
    replica_of: Primary | None = None
    primary_tls_ca: Path | None = None
    replica_backlog: int | None = None
    replica_priority: int = 100
    announce: Address | None = None

    @property
    def backlog_bytes(self) -> int:
        return self.replica_backlog or min(_BACKLOG_BYTES, self.max_memory // 8)
