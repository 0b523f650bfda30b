from sketchd.commands.context import Context

def delete(context: Context, names: list[bytes]) -> int: ...
def exists(context: Context, names: list[bytes]) -> int: ...
def expire(
    unit: int,
    absolute: bool,
    context: Context,
    key: bytes,
    time: int,
    nx: bool = False,
    xx: bool = False,
    gt: bool = False,
    lt: bool = False,
) -> int: ...
def persist(context: Context, key: bytes) -> int: ...
def time_left(unit: int, absolute: bool, context: Context, key: bytes) -> int: ...
