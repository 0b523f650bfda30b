"""Writes a snapshot in a forked child, which sees the keyspace as it stood at the fork."""

import asyncio
import contextlib
import gc
import os
import resource
import signal
import warnings
from collections.abc import Callable
from typing import NoReturn

from sketchd.storage.disk import reason

Work = Callable[[Callable[[], None]], object]  # calls its argument often
_NICENESS = 5
_MOST_FILES = 1 << 20


def _close_all_but(keep: list[int]) -> None:
    """By the list of those that are open: the limit on their number can be billions, or none."""
    for listing in ("/proc/self/fd", "/dev/fd"):
        with contextlib.suppress(OSError):
            found = set(map(int, os.listdir(listing)))
            if found.issuperset(keep):  # some systems list only the standard three
                break
    else:
        most = resource.getrlimit(resource.RLIMIT_NOFILE)[0]
        found = set(range(most if 0 <= most < _MOST_FILES else _MOST_FILES))
    for descriptor in found.difference(keep):
        os.closerange(descriptor, descriptor + 1)  # unlike close, it does not mind a closed one


def _run(work: Work, parent: int, keep: list[int]) -> NoReturn:
    def end_if_orphaned() -> None:
        if os.getppid() != parent:
            os._exit(1)

    status = 1
    try:
        gc.disable()  # a collection would touch, and so copy, the pages of every object
        signal.set_wakeup_fd(-1)
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
            signal.signal(number, signal.SIG_IGN)  # sent to a group, they are the parent's
        # Sockets left open here would keep the port bound, and closed connections alive.
        _close_all_but(keep)
        with contextlib.suppress(OSError):
            os.nice(_NICENESS)
        work(end_if_orphaned)
        status = 0
    except BaseException as error:
        os.write(keep[0], reason(error).encode(errors="replace")[:512])
    finally:
        os._exit(status)


class Child:
    def __init__(self, work: Work, descriptor: int) -> None:
        """Fork now. Of the parent's files, the child keeps only `descriptor`."""
        parent = os.getpid()
        self._pipe, theirs = os.pipe()
        try:
            with warnings.catch_warnings():
                # Python warns of other threads' locks. The child takes none that they hold.
                warnings.filterwarnings("ignore", ".*multi-threaded", DeprecationWarning)
                self._pid = os.fork()
            if not self._pid:
                _run(work, parent, [theirs, descriptor])
        except OSError:
            os.close(self._pipe)
            raise
        finally:
            os.close(theirs)

    def kill(self) -> None:
        if self._pid:
            os.kill(self._pid, signal.SIGKILL)

    async def wait(self) -> None:
        """Raises OSError unless the work was done."""
        loop, ended = asyncio.get_running_loop(), asyncio.Event()
        loop.add_reader(self._pipe, ended.set)
        try:
            await ended.wait()
            complaint = os.read(self._pipe, 512).decode(errors="replace")
        finally:
            loop.remove_reader(self._pipe)
            os.close(self._pipe)
        pid, self._pid = self._pid, 0  # once it is reaped, the number may be another process's
        _, status = await asyncio.to_thread(os.waitpid, pid, 0)
        if code := os.waitstatus_to_exitcode(status):
            how = f"signal {-code}" if code < 0 else f"status {code}"
            raise OSError(complaint or f"the process that wrote it ended with {how}")
