"""What `sketchd ui` and `sketchd demo` share: the page's port, and opening it in a browser."""

import argparse
import importlib.util
import os
import socket
import subprocess
import sys


class PageError(Exception):
    """The page cannot be served. The message says what to do."""


def port(text: str) -> int:
    if not (text.isascii() and text.isdigit() and int(text) < 65536):
        raise argparse.ArgumentTypeError(f"{text!r} is not a port from 0 to 65535")
    return int(text)


def listen(number: int) -> socket.socket:
    if not all(map(importlib.util.find_spec, ("plotly", "starlette", "uvicorn"))):
        raise PageError('the page needs an extra: run pip install ".[ui]" in a clone of sketchd')
    try:
        return socket.create_server(("127.0.0.1", number))
    except OSError as error:
        reason = os.strerror(error.errno or 0)
        raise PageError(f"cannot listen on port {number}: {reason}. Try --listen 0.") from None


def address(listener: socket.socket) -> str:
    return f"http://127.0.0.1:{listener.getsockname()[1]}/"


def open_in_browser(url: str) -> None:
    """Does nothing where there is none. Without TERM, no text browser takes over the terminal."""
    subprocess.Popen(
        [sys.executable, "-I", "-m", "webbrowser", "-t", url],
        env={name: value for name, value in os.environ.items() if name != "TERM"},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        start_new_session=True,  # Ctrl-C here must not close the browser
    )
