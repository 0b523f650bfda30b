"""Internal: `sketchd ingest --job`, which counts each row of a file or a topic exactly once.

Each block of rows goes to the server in one transaction, with the position after it. The server
refuses that unless the position before it is the one that it holds. Nothing is kept on this side.

    session   the job's positions, its transactions, and waiting for the server   (status)
    parsing   rows to batches, with the ordinary reader
    files     reading files on from their marks                   (rotation, marks, content)
    kafka     a member of the job's consumer group                (broker, messages, parcels)
"""
