from confluent_kafka import Message

def take(
    messages: list[Message],
    kind: type[Message],
    values: list[bytes],
    runs: list[tuple[int, int, int]],
    events: list[Message],
) -> bool:
    """Adds each message's value to `values`, or the message to `events` if it has an error.

    A run is messages of one partition whose offsets follow each other. It is added to `runs` as
    its first message's place in `values`, partition and offset. Returns whether every value
    could be a line: none is too long, or holds a line break.
    """
