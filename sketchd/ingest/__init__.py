"""Internal: files to batches for sketches, behind `sketchd ingest`.

The work is done a block of lines at a time:

    inputs   folders and archives to the files in them
    source   a file's bytes to blocks of UTF-8 lines    (encoding)
    layout   the first block to a format and its fields (header, logs/, json_array, parquet)
    records  a block to columns                         (table, json_lines, logs/, joined)
    reader   columns to one batch for each target       (targets, values, times, clocks)
    sender   batches to a server
"""
