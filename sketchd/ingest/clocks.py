"""Which rows an event clock should not be shown.

A clock never goes back. So a row that is already outside the window would count as new, and one
row from far ahead would stop the window until the others caught up with it.
"""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sketchd.ingest.targets import Target

LATE = "is already outside the window"
AHEAD = "is far ahead of the rows around it"
_WITNESSES = 16  # the rows after a jump that show whether the stream went along with it
_MINUTE, _DAY = 60, 86400
_WEEK, _YEAR = 7 * _DAY, 365 * _DAY


@dataclass
class Clock:
    """A window's clock, as the rows so far have set it."""

    seconds: float  # the window's length
    now: float
    earliest: float = math.inf  # of the rows let through in this run

    def sift(self, times: list[float], following: Callable[[], list[float]]) -> dict[int, str]:
        """The rows to leave out, with the reasons. `following` gives the times after these."""
        array = np.array(times)
        before = np.maximum.accumulate(np.concatenate(([self.now], array)))
        if (array - before[:-1] > self.seconds).any():
            return self._row_by_row(times, following)
        self.now, self.earliest = float(before[-1]), min(self.earliest, times[0])
        return dict.fromkeys(np.flatnonzero(array <= before[:-1] - self.seconds).tolist(), LATE)

    def _row_by_row(
        self, times: list[float], following: Callable[[], list[float]]
    ) -> dict[int, str]:
        left_out = {}
        for row, moment in enumerate(times):
            if moment <= self.now - self.seconds:
                left_out[row] = LATE
                continue
            if moment - self.now > self.seconds:
                after = times[row + 1 : row + 1 + _WITNESSES]
                if len(after) < _WITNESSES:
                    after += following()[: _WITNESSES - len(after)]
                if self._is_stray(moment, after):
                    left_out[row] = AHEAD
                    continue
            self.now, self.earliest = max(self.now, moment), min(self.earliest, moment)
        return left_out

    def _is_stray(self, moment: float, after: list[float]) -> bool:
        """Is a jump past the whole window a wrong time, rather than a pause in the stream?"""
        far, tomorrow = max(_WEEK, 10 * self.seconds), time.time() + _DAY
        started, jump = self.now > -math.inf, moment - self.now
        if started and self.now <= tomorrow < moment and (jump > far or not after):
            return True
        if not after:
            return self.now > self.earliest and jump > max(
                _YEAR, far, 10 * (self.now - self.earliest)
            )
        # The rows that go on from where the clock stood, and that the jump would make late.
        back = [each for each in after if self.now < each + self.seconds <= moment]
        if 2 * len(back) < len(after) or not (started or len(back) > 1 or moment > tomorrow):
            return False
        gap = moment - max(back)
        if gap <= max(back) - min(back):  # as in a file that is shuffled, or newest first
            return False
        return gap > far or (len(back) >= 0.75 * _WITNESSES and gap > _MINUTE)


Clocks = dict[int, Clock]
"""By the target's index. One run's files share them."""


def start(targets: tuple[Target, ...]) -> Clocks:
    return {
        index: Clock(target.window, -math.inf if target.clock is None else target.clock)
        for index, target in enumerate(targets)
        if target.timed and target.window
    }
