"""The one channel of publish and subscribe, on which Sentinels find each other."""

from sketchd.commands.context import Context
from sketchd.commands.replication import HELLO_CHANNEL


class Channel:
    def __init__(self) -> None:
        self._subscribers: set[Context] = set()

    def subscribe(self, context: Context) -> None:
        self._subscribers.add(context)
        context.kind = "pubsub"

    def unsubscribe(self, context: Context) -> None:
        if context in self._subscribers:
            self._subscribers.remove(context)
            context.kind = "normal"

    def publish(self, sender: Context, message: bytes) -> int:
        listeners = self._subscribers - {sender}  # its own message would overtake its replies
        for context in listeners:
            context.push([b"message", HELLO_CHANNEL, message])
        return len(listeners)
