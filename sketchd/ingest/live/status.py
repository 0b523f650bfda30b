"""What a job says on standard error while it runs: its rate and lag, and notes."""

import shutil
import sys
import time

from sketchd.ingest.tally import count_of

_ON_TERMINAL, _IN_LOG = 0.5, 10.0  # seconds between reports
_NOTES = 100  # the latest are kept for the summary


class Status:
    def __init__(self, job: str) -> None:
        self.notes: list[str] = []
        self.rows = self.skipped = 0
        self.lag = ""  # what is still to be read, with its unit
        self._job = job
        self._terminal = sys.stderr.isatty()
        self._began = self._reported_at = time.monotonic()
        self._reported = (0, "")

    def say(self, text: str) -> None:
        self._write(f"sketchd ingest: {text}\n")

    def note(self, text: str) -> None:
        """Says it now, and again in the summary."""
        if text not in self.notes:
            self.notes = [*self.notes[1 - _NOTES :], text]
            self.say(text)

    def tick(self) -> None:
        """Reports, if that is due. A log gets no line while nothing changes."""
        seconds = time.monotonic() - self._reported_at
        if seconds < (_ON_TERMINAL if self._terminal else _IN_LOG):
            return
        line = self._line((self.rows - self._reported[0]) / seconds)
        if self._terminal:
            self._write(line[: shutil.get_terminal_size().columns - 1])
        elif self._reported != (self.rows, self.lag):
            self._write(line + "\n")
        self._reported_at, self._reported = time.monotonic(), (self.rows, self.lag)

    def finish(self) -> None:
        rate = self.rows / max(time.monotonic() - self._began, 1e-6)
        self._write(self._line(rate) + "\n" if self.lag else "")

    def _line(self, rate: float) -> str:
        return (
            f"job {self._job}: {count_of(self.rows, 'row')}, {self.skipped:,} skipped, "
            f"{rate:,.0f} rows/s, lag {self.lag or 'unknown'}"
        )

    def _write(self, text: str) -> None:
        print("\r\x1b[K" * self._terminal + text, end="", file=sys.stderr, flush=True)
