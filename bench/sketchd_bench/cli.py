"""`sketchd bench`: picks a benchmark, a module with `main(argv) -> int`, and imports only that."""

import argparse
import importlib
import signal
import sys

from sketchd_bench.errors import BenchError
from sketchd_bench.output import printable

_BENCHMARKS = {
    "load": ("sketchd_bench.load", "throughput and latency, alone or beside a Redis server"),
    "accuracy": ("sketchd_bench.accuracy", "measured against promised error, for every family"),
    "families": ("sketchd_bench.families", "every family's ingest rate, and windows' memory"),
    "client": ("sketchd_bench.client", "the Python client beside redis-py"),
    "inprocess": ("sketchd_bench.inprocess", "in-process sketches beside other libraries"),
    "ingest": ("sketchd_bench.ingest", "reading files, in one process and on Dask workers"),
    "streams": ("sketchd_bench.streams", "jobs: their cost on a file, Kafka, and a row's delay"),
    "rollups": ("sketchd_bench.rollups", "roll-ups and DDSketch, beside a key for each cell"),
    "growth": ("sketchd_bench.growth", "time and memory when the job is ten times larger"),
    "snapshot": ("sketchd_bench.snapshot", "latency while a large filter is saved"),
    "retry": ("sketchd_bench.retry", "what exactly-once retries cost the Python client"),
}


def main(argv: list[str]) -> int:
    listing = "\n".join(f"  {name:11}{summary}" for name, (_, summary) in _BENCHMARKS.items())
    parser = argparse.ArgumentParser(
        allow_abbrev=False,
        prog="sketchd bench",
        usage="sketchd bench BENCHMARK [--help] ...",
        description=f"Measure sketchd.\n\nbenchmarks:\n{listing}",
        epilog="example:\n  sketchd bench load --command BFADD --seconds 10",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("benchmark", choices=_BENCHMARKS, help=argparse.SUPPRESS)
    if not argv:
        parser.print_help(sys.stderr)
        return 2
    name = parser.parse_args(argv[:1]).benchmark
    # SIGTERM unwinds like Ctrl-C, so that private servers stop and keys are removed.
    before = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        status: int = importlib.import_module(_BENCHMARKS[name][0]).main(argv[1:])
    except (BenchError, OSError) as error:
        print(f"sketchd bench {name}: {printable(str(error))}", file=sys.stderr)
        return 1
    finally:
        signal.signal(signal.SIGTERM, before)
    return status
