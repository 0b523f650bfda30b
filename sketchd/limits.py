"""Internal: every bound on a queue, buffer or loop. docs/operations.md lists them for users."""

KIB = 1024
MIB = 1024 * KIB

REQUEST_BYTES = 256 * MIB  # the default of --max-request
REQUEST_ARGUMENTS = 2_100_000
REQUEST_BYTES_BEFORE_AUTH = 16 * KIB
KEY_BYTES = 64 * KIB
ITEM_BYTES = MIB
LINE_BYTES = MIB
PATTERN_BYTES = KIB
PATTERN_STEPS = 250_000_000  # in one command: a key's byte against 64 characters, past the first 64
LISTED_ROWS = 1_000_000  # of a top-k list
BOUNDS_ARGUMENTS = 100_000  # of a request for answers with BOUNDS
TRAINING_BYTES = 64 * MIB  # of texts in one request
REPLY_BYTES = 2048 * MIB
TEXT_REPLY_BYTES = 4 * MIB  # before it is written as JSON
TRANSACTION_READ_SECONDS = 2  # once it has run for so long, its reads are refused
TRANSACTION_WORK_BYTES = 4096 * MIB  # of sketches that its writes pass over whole
LABELS = 65_536  # of one classifier; the stored format has 16 bits for them
ROLLUP_ROWS = 250_000  # of one query's reply
ROLLUP_WORK = 4096 * MIB  # of cells that one query may read, as their item counts put it
UNION_BYTES = 16 * MIB  # a UNION may take this much for a moment, even past --max-memory

CLIENTS = 10_000  # the default of --max-clients
UNSENT_BYTES = 64 * MIB  # reading pauses here
STALLED_SECONDS = 60  # a connection that stops in a request, or takes no reply, is then closed
AUTH_SECONDS = 60  # and so is one that has not given the password by then
LINGER_SECONDS = 2  # how long a closing connection is drained, so that its last reply arrives
TURNED_AWAY = 32  # connections past --max-clients that may wait to be told so
SPARE_FILES = 64  # descriptors that clients may not take: the data files need some
MEMORY_SHARE = 0.75  # the default of --max-memory
WORKING_BYTES = 64 * MIB  # past --max-memory, for buffers and working space: see runtime/working.py
SPARE_BUFFER_BYTES = MIB  # a buffer grows to this without asking
CONNECTION_BYTES = 3 * KIB  # counted for each, about what it takes
TLS_BYTES = 96 * KIB  # and for its TLS: OpenSSL's state, and a record's room in four buffers

# One connection's turn ends at whichever of these comes first.
TURN_SECONDS = 0.002
TURN_REPLY_BYTES = MIB
ROUTINE_REPLY_BYTES = 64 * KIB  # a turn's replies are written at once up to this, else in pieces
UNBROKEN_SECONDS = 0.02  # a read that comes in steps runs for this long before others have a turn

# A snapshot replaces a journal that is larger than both of these.
JOURNAL_BYTES = 256 * MIB
JOURNAL_GROWTH = 2  # times the last snapshot
JOURNAL_AHEAD_BYTES = (64 * KIB, 16 * MIB)  # space claimed at a time: least and most
SYNC_SECONDS = 1.0  # of --journal everysec
SNAPSHOT_UNSYNCED_BYTES = 16 * MIB  # the most that a sync of the journal can be queued behind
SNAPSHOT_RETRY_SECONDS = (1.0, 30.0)  # after a failure: at first, and at most

NAME_BYTES = 4 * KIB  # of a job or a source
POSITION_BYTES = 64 * KIB
# What is remembered so that a write can be sent again.
RETRY_SECONDS = 3600  # after a writer's last request
RETRY_WRITERS = 65_536
RETRY_UNANSWERED = 64  # requests of one writer
RETRY_REPLY_BYTES = 64 * MIB  # of all writers; one reply may take a quarter
RETRY_AHEAD_SECONDS = 600  # how far a writer's idea of the server's clock may run ahead

SLOWLOG_ENTRIES = 128
SHOWN_ARGUMENTS = 32  # of one command, in SLOWLOG and MONITOR
SHOWN_BYTES = 128  # of one argument, there and in an error message
REMEMBERED_OPTIONS = 256  # forms of one command's options whose meaning is kept
