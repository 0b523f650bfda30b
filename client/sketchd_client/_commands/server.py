"""Commands for the server as a whole."""

from typing import Any, Literal, TypedDict

from ._sending import Sending, options
from ._typing import Item, command


class JobSummary(TypedDict):
    """A job, how many of its sources have a position, and why its writes wait, if any do."""

    job: bytes
    sources: int
    held: bytes | None


class Server(Sending):
    @command
    def ping(self, message: Item | None = None) -> str | bytes:
        """PONG, or the message."""
        return self._call(("PING", *_given(message)))

    @command
    def echo(self, message: Item) -> bytes:
        """The message."""
        return self._call(("ECHO", message))

    @command
    def info(self, *sections: str) -> dict[str, Any]:
        """The server's figures."""
        return self._call(("INFO", *sections))

    @command
    def help(self, topic: str | None = None) -> str:
        """The page on a command or a family."""
        return self._call(("HELP", *_given(topic)))

    @command
    def save(self) -> str:
        """Write a snapshot, and wait for it."""
        return self._call(("SAVE",))

    @command
    def bgsave(self) -> str:
        """Start a snapshot, or one more after the one under way."""
        return self._call(("BGSAVE",))

    @command
    def lastsave(self) -> int:
        """The Unix time of the last snapshot."""
        return self._call(("LASTSAVE",))

    @command
    def slowlog(
        self, action: Literal["get", "len", "reset"] = "get", count: int | None = None
    ) -> Any:
        """The slowest recent commands, or their number; or forget them."""
        return self._call(("SLOWLOG", action.upper(), *_given(count)))

    @command
    def jobs(self) -> list[JobSummary]:
        """Every job that has positions."""
        return self._call(("JOBS",))

    @command
    def positions(self, job: Item) -> dict[bytes, bytes]:
        """The position of each of the job's sources."""
        return self._call(("POSITIONS", job), dict)

    @command
    def posset(self, job: Item, source: Item, position: Item) -> str:
        """Reset a source's position, whatever it was. A reader that is running becomes stale."""
        return self._call(("POSSET", job, source, position))

    @command
    def posdel(self, job: Item, *sources: Item) -> int:
        """Delete these positions, or with no source the whole job; say how many there were."""
        return self._call(("POSDEL", job, *sources))

    @command
    def posresume(self, job: Item, *, skip: bool = False) -> bool:
        """Run the job's held writes, and say if there were any. `skip` drops those that fail."""
        return self._call(("POSRESUME", job, *(["SKIP"] if skip else [])))

    @command
    def role(self) -> list[Any]:
        """As in Redis: "master", its offset and its replicas; or "slave", its primary and state."""
        return self._call(("ROLE",))

    @command
    def replicaof(self, host: str | None = None, port: int | None = None) -> str:
        """Make the server a replica of `host` and `port`. With neither, make it a primary."""
        if (host is None) != (port is None):
            raise TypeError("replicaof takes a host and a port, or neither")
        return self._call(("REPLICAOF", *(("NO", "ONE") if host is None else (host, port))))

    @command
    def wait(self, replicas: int, milliseconds: int) -> int:
        """How many replicas have every write so far. It waits until `replicas` of them do, or for
        `milliseconds`, where 0 is no limit."""
        return self._call(("WAIT", replicas, milliseconds), self._confirmed)

    def _confirmed(self, replicas: int) -> int:
        return replicas

    @command
    def auth(self, password: str | bytes) -> str:
        """Use this password from now on, on every connection."""
        return self.execute("AUTH", password)

    @command
    def quit(self) -> str:
        """Have the server close the connection. A later call connects again."""
        return self.execute("QUIT")

    @command
    def shutdown(self, *, nosave: bool = False) -> str:
        """Stop the server, which first writes a snapshot unless `nosave`."""
        return self.execute("SHUTDOWN", *options(nosave=nosave))


def _given(argument: Any) -> tuple[Any, ...]:
    return () if argument is None else (argument,)
