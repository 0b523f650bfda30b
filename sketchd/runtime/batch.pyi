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
    REALS = 2
    NAMES = 3
    COUNT = 4
    FLAG = 5
    TOTAL = 6
    CHANGED = 7
    DONE = 8

@final
class Batch: ...
