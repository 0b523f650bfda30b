from typing import final

from sketchd.commands.actions import Action, Call

@final
class Count(Action):
    def __init__(self, deletes: bool) -> None: ...

@final
class Expire(Call):
    def __init__(self, unit: int, absolute: bool) -> None: ...

@final
class TimeLeft(Action):
    def __init__(self, unit: int, absolute: bool) -> None: ...

MILLISECOND: int

def moment(since: int, time: int, unit: int) -> int: ...
