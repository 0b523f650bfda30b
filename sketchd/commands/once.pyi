from typing import final

from sketchd.commands.actions import Action
from sketchd.commands.table import Group

packed: Group

@final
class Once(Action): ...

def enter(name: str) -> str | None: ...
def leave(outer: str | None) -> None: ...
