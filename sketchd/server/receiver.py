"""The part of a connection that every read passes through.

It is compiled, so that a request and its short reply run no Python between the loop and the engine.
"""

import cython
from cython.cimports.sketchd.commands.context import Context


@cython.cclass
class Receiver:
    """A subclass gives `_write` and `context`, and has `_attend` and `_keep_for_later`."""

    context = cython.declare(Context, visibility="public")
    _server = cython.declare(object, visibility="readonly")
    _engine = cython.declare(object, visibility="readonly")
    _write = cython.declare(object, visibility="public")
    _task = cython.declare(object, visibility="public")  # runs the turns, while reading is paused
    _outbox = cython.declare(object, visibility="public")  # exists while replies are backed up
    # The last turn's replies must wait for the disk.
    _owes_sync = cython.declare(cython.bint, visibility="public")

    _inbox: object
    _run: object

    def __init__(self, server):
        self._server, self._engine = server, server.engine
        self._inbox, self._run = server.engine.inbox, server.engine.run

    def get_buffer(self, hint):
        return self._inbox

    def buffer_updated(self, size):
        if self.context.closing:
            return
        if self._task is not None:
            self._keep_for_later(self._inbox[:size])
            return
        replies = self._run_turn(size)
        if self._outbox is None and not self._owes_sync and self._engine.routine:
            self._write(replies)
        else:
            self._attend(replies)

    def _turn(self, data):
        return self._run_turn(data)

    @cython.cfunc
    @cython.final
    def _run_turn(self, data):
        writes = self._engine.writes
        try:
            replies = self._run(self.context, data)
        except Exception as error:  # the turn's writes may be lost, so none is acknowledged
            self.context.close()
            return self._server.watch.refuse(self.context, error)
        self._owes_sync = self._server.syncs_first and self._engine.writes != writes
        return replies
