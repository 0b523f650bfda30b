import asyncio
from collections.abc import Callable

from typing_extensions import disjoint_base

from sketchd.commands.context import Context
from sketchd.server.engine import Engine
from sketchd.server.host import Host
from sketchd.server.outbox import Outbox

@disjoint_base
class Receiver:
    context: Context
    _write: Callable[[bytes | memoryview], None]
    _task: asyncio.Task[None] | None
    _outbox: Outbox | None
    _owes_sync: bool
    def __init__(self, server: Host) -> None: ...
    @property
    def _server(self) -> Host: ...
    @property
    def _engine(self) -> Engine: ...
    def get_buffer(self, hint: int) -> memoryview: ...
    def buffer_updated(self, size: int) -> None: ...
    def _turn(self, data: bytes | int) -> bytes | memoryview: ...
