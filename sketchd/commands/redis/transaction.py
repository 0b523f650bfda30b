# cython: annotation_typing=False
"""MULTI, EXEC and DISCARD."""

from sketchd.commands.context import Context, Transaction
from sketchd.commands.redis.group import worded
from sketchd.commands.redis.session import session
from sketchd.errors import ArgumentError


def _end(context: Context) -> Transaction:
    transaction, context.transaction = context.transaction, None
    if transaction is None:
        raise ArgumentError(f"{context.command} without MULTI")
    return transaction


@session.command(
    "MULTI",
    brief=True,
    in_transaction="run",
    summary="Queue the commands that follow, until EXEC or DISCARD.",
    reply="OK, and QUEUED for each command",
    example="MULTI",
)
def multi(context: Context) -> str:
    if context.transaction:
        raise ArgumentError("MULTI calls can not be nested")
    context.transaction = Transaction(context.stream.max_request)
    return "OK"


@session.command(
    "EXEC",
    brief=True,
    in_transaction="run",
    summary="Run the queue with nothing in between. After a crash, all of it is there or none.",
    reply="each command's reply; one's error does not undo the others",
    example="EXEC",
)
def exec_(context: Context) -> Transaction:
    """The engine runs a transaction that it is given as a reply."""
    transaction = _end(context)
    if transaction.spoiled:
        raise worded("Transaction discarded because of previous errors.", "EXECABORT")
    return transaction


@session.command(
    "DISCARD", in_transaction="run", summary="Drop the queue.", reply="OK", example="DISCARD"
)
def discard(context: Context) -> str:
    _end(context)
    return "OK"
