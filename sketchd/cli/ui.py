"""`sketchd ui`: a live, read-only page about a server."""

import argparse
import sys

from sketchd.cli import _page, connection
from sketchd_client import SketchdError

_EPILOG = """\
The page is served on 127.0.0.1 only. To see it from elsewhere: ssh -L 7584:127.0.0.1:7584 HOST

examples:
  sketchd ui --open
  sketchd ui --url sketchds://sketch.example.com --password-file secret --listen 8000
"""


def main(argv: list[str]) -> int:
    parser = argparse.ArgumentParser(
        prog="sketchd ui",
        description="Serve a live, read-only page about a server and its keys.",
        epilog=_EPILOG,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    add = parser.add_argument
    add("--listen", type=_page.port, default=7584, metavar="PORT",
        help="the page's port; 0 picks a free one (default: 7584)")  # fmt: skip
    add("--open", action="store_true", help="also open the page in a browser")
    connection.add_arguments(parser)
    options = parser.parse_args(argv)
    try:
        with _page.listen(options.listen) as listener, connection.connect(options) as client:
            from sketchd.ui.app import serve

            print(f"The page for {client.url} is at {_page.address(listener)}", flush=True)
            if options.open:
                _page.open_in_browser(_page.address(listener))
            serve(client, listener)
    except (_page.PageError, SketchdError) as error:
        print(f"sketchd ui: {connection.explain(error)}", file=sys.stderr)
        return 1
    return 0
