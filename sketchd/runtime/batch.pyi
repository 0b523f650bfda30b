from enum import IntEnum
from typing import final

class Op(IntEnum):
    ADD = 0
    QUERY = 1
    REMOVE = 2
    INCREMENT = 3
    OWN = 4

class Shape(IntEnum):
    FLAGS = 0
    COUNTS = 1
    NAMES = 2
    COUNT = 3
    FLAG = 4
    TOTAL = 5
    CHANGED = 6
    DONE = 7

@final
class Batch: ...
