from typing import final

from sketchd.commands.actions import Call
from sketchd.commands.table import Group

packed: Group

@final
class Once(Call):
    def __init__(self) -> None: ...

def enter(name: str) -> str | None: ...
def leave(outer: str | None) -> None: ...
