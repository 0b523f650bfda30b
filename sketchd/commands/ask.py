"""`ASK command argument...`: any read of one key, run on a sketch that is under no key."""

import types

import cython
from cython.cimports.cpython.object import PyObject
from cython.cimports.cpython.ref import Py_INCREF, Py_XDECREF
from cython.cimports.sketchd.commands.actions import Action
from cython.cimports.sketchd.commands.context import Context
from cython.cimports.sketchd.keyspace.table import Keyspace, p_entry
from cython.cimports.sketchd.runtime.batch import Batch

from sketchd.commands import table
from sketchd.commands.arguments import Many
from sketchd.commands.readers import as_key
from sketchd.errors import ArgumentError
from sketchd.runtime import memory
from sketchd.wire.replies import Joined

_ON_ANY_SKETCH = ("DESCRIBE", "DUMP")


def _reads_one_sketch(command, arguments):
    keys = [part for part in command.signature.parts if getattr(part, "read", None) is as_key]
    if command.writes or len(keys) != 1 or (isinstance(keys[0], Many) and arguments):
        return False
    return hasattr(command.group, "kind") or command.name in _ON_ANY_SKETCH


@cython.final
@cython.cclass
class Ask:
    """Call it with a sketch for the command's reply. `key` is the name that errors give it.

    A read that comes in steps gives its generator, as its handler does.
    """

    command = cython.declare(object, visibility="readonly")
    _action: Action
    _words: list
    _batch: Batch
    _context: Context  # over a keyspace of its own
    _entry: p_entry  # of the one key there, or NULL

    def __init__(self, context: Context, words, key=b""):
        self.command = command = table.find(words[0])
        if not _reads_one_sketch(command, words[1:]):
            raise ArgumentError(
                f"ASK takes a read of one sketch, such as HLLCOUNT, and {command.name} is not one"
            )
        self._action, self._words, self._batch = (
            command.action,
            [words[0], key, *words[1:]],
            Batch(),
        )
        with memory.unlimited():
            self._context = Context(types.SimpleNamespace(keyspace=Keyspace()))
        self._context.keyspace.advance(context.keyspace.now)
        self._context.stream.dialect = context.stream.dialect
        self._context.command = command.name
        self._batch.load(self._words)
        self._action.check(self._batch)

    def __call__(self, sketch):
        """None, for a missing key, may only come first."""
        if self._entry:
            Py_INCREF(sketch)
            Py_XDECREF(self._entry.sketch)
            self._entry.sketch = cython.cast(cython.pointer[PyObject], sketch)
        elif sketch is not None:
            with memory.unlimited():
                self._context.keyspace.put(self._words[1], sketch)
            self._entry = self._context.keyspace.entry(self._words[1])
        self._batch.load(self._words)  # an action uses up its batch
        reply = self._action.run(self._context, self._batch)
        if type(reply) is Joined:  # its pieces would not outlast the sketch
            return b"".join(reply.pieces)
        return self._action.value(reply, self._batch, self._context.stream.dialect)
