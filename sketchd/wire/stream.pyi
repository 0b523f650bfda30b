from enum import IntEnum
from typing import Any, final

class Dialect(IntEnum):
    NATIVE = 0
    TEXT = 1
    RESP2 = 2
    RESP3 = 3

@final
class Stream:
    dialect: int
    max_request: int
    @property
    def pending(self) -> int: ...
    @property
    def held(self) -> int: ...
    def discard(self) -> None: ...
    def requests(self, data: bytes) -> list[list[Any]]: ...
