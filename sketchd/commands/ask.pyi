from typing import final

from sketchd.commands.arguments import Value
from sketchd.commands.context import Context
from sketchd.commands.table import Command
from sketchd.runtime.base import Sketch
from sketchd.wire.replies import Reply

@final
class Ask:
    @property
    def command(self) -> Command: ...
    def __init__(self, context: Context, words: list[Value], key: bytes = b"") -> None: ...
    def __call__(self, sketch: Sketch | None) -> Reply: ...
