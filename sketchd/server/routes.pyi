from collections.abc import Iterable
from typing import final

from sketchd.commands.table import Command

@final
class Routes:
    def __init__(self, commands: Iterable[Command]) -> None: ...
    def counts(self) -> dict[str, tuple[int, int]]: ...

@final
class Route: ...
