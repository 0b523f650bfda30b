"""Internal: the `sketchd` program.

Each subcommand is a module with `main(argv) -> int`. It is imported only when chosen, so that the
server loads none of the tools' libraries.
"""

import argparse
import gc
import importlib
import sys
from types import ModuleType

from sketchd import __version__

_SUBCOMMANDS = {
    "serve": ("sketchd.cli.serve", "run the server"),
    "cli": ("sketchd.cli.shell", "a shell, or one command"),
    "ingest": ("sketchd.cli.ingest", "read files into sketches"),
    "ui": ("sketchd.cli.ui", "a live page about a server and its keys"),
    "demo": ("sketchd.cli.demo", "try it all on a generated web log"),
    "gather": ("sketchd.cli.gather", "merge one key from several servers"),
    "envoy": ("sketchd.cli.envoy", "print a configuration for sharing keys behind Envoy"),
    "check": ("sketchd.cli.check", "verify, list or repair a data folder"),
    "bench": ("sketchd_bench.cli", "measure speed and accuracy"),
}


def _imported(module: str) -> ModuleType:
    """What an import makes lasts, so collections meanwhile would only slow the start."""
    collecting = gc.isenabled()
    gc.disable()
    try:
        return importlib.import_module(module)
    finally:
        if collecting:
            gc.enable()


def main(argv: list[str] | None = None) -> int:
    words = sys.argv[1:] if argv is None else argv
    listing = "\n".join(f"  {name:8}{summary}" for name, (_, summary) in _SUBCOMMANDS.items())
    parser = argparse.ArgumentParser(
        prog="sketchd",
        usage="sketchd [--version] COMMAND [--help] ...",
        description=f"A server for streaming sketches.\n\ncommands:\n{listing}",
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"sketchd {__version__}")
    parser.add_argument("command", choices=_SUBCOMMANDS, help=argparse.SUPPRESS)
    if not words:
        parser.print_help(sys.stderr)
        return 2
    module, _ = _SUBCOMMANDS[parser.parse_args(words[:1]).command]
    try:
        status: int = _imported(module).main(words[1:])
    except KeyboardInterrupt:
        return 130
    return status
