from typing import final

from sketchd.errors import LimitError

def too_large(most: int) -> LimitError: ...

@final
class Buffer: ...
