from collections.abc import Callable, Sequence
from typing import final

from sketchd.commands.arguments import Flag, Option, Part

@final
class Signature:
    def __init__(self, parts: Sequence[Part], misuse: Callable[[str], Exception]) -> None: ...
    @property
    def parts(self) -> tuple[Part, ...]: ...
    @property
    def options(self) -> dict[str, Option | Flag]: ...

@final
class Slot: ...
