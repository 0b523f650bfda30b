from typing import final

@final
class Curve: ...
