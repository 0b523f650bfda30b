from collections.abc import Callable
from typing import Any, final

from typing_extensions import disjoint_base

from sketchd.commands.arguments import Value
from sketchd.commands.context import Context
from sketchd.commands.signature import Signature
from sketchd.runtime.recipe import Recipe
from sketchd.wire.replies import Reply

@disjoint_base
class Action:
    signature: Signature
    def call(self, context: Context, request: list[Value]) -> Reply: ...

@disjoint_base
class Call(Action):
    def __init__(self, handler: Callable[..., Reply]) -> None: ...
    @property
    def handler(self) -> Callable[..., Reply]: ...

@final
class NewKey:
    def __init__(
        self, recipe: Recipe[Any], lifetime: int | None = None, if_missing: bool = False
    ) -> None: ...

@final
class Create(Call): ...
