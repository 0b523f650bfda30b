"""Window counts, moments and quantiles."""

from datetime import datetime
from typing import Unpack

from .._columns import unix_seconds
from ..replies import WindowSummary
from ._sending import Sending, options
from ._typing import (
    Creation,
    Items,
    Key,
    Numbers,
    WindowCreation,
    command,
    estimate,
    estimates,
)


class Numeric(Sending):
    @command
    def tick(self, key: Key, seconds: float | datetime) -> float:
        """Move a window's event clock to a Unix time or a datetime. Returns the clock."""
        return self._call(("TICK", key, unix_seconds(seconds)))

    @command
    def dgimcreate(
        self,
        key: Key,
        *,
        error: float | None = None,
        buckets: int | None = None,
        bits: int | None = None,
        **common: Unpack[WindowCreation],
    ) -> str:
        """Create a count of the ones in a window; with `bits`, a sum."""
        return self._create_window(
            "DGIMCREATE", key, common, error=error, buckets=buckets, bits=bits
        )

    @command
    def dgimpush(self, key: Key, values: Numbers) -> int:
        """Push bits, or integers below 2**bits. Returns the values seen."""
        return self._total("DGIMPUSH", key, values)

    @estimate
    def dgimcount(self, key: Key, *, last: float | None = None, bounds: bool = False) -> int:
        """The estimated ones, or sum, in the window."""
        return self._call(("DGIMCOUNT", key, *options(last=last, bounds=bounds)))

    @command
    def wstatcreate(
        self, key: Key, *, error: float | None = None, **common: Unpack[WindowCreation]
    ) -> str:
        """Create a sketch of a window's count, sum, mean and standard deviation."""
        return self._create_window("WSTATCREATE", key, common, error=error)

    @command
    def wstatadd(self, key: Key, values: Numbers) -> int:
        """Add numbers. Returns the values seen."""
        return self._total("WSTATADD", key, values)

    @command
    def wstatget(self, key: Key, *, last: float | None = None) -> WindowSummary:
        """The statistics of the window."""
        return self._call(("WSTATGET", key, *options(last=last)))

    @command
    def amscreate(
        self,
        key: Key,
        *,
        variables: int | None = None,
        groups: int | None = None,
        **common: Unpack[Creation],
    ) -> str:
        """Create a sketch of frequency moments."""
        return self._create("AMSCREATE", key, common, variables=variables, groups=groups)

    @command
    def amsadd(self, key: Key, items: Items) -> int:
        """Add items. Returns the items seen."""
        return self._total("AMSADD", key, items)

    @estimate
    def amsmoment(self, key: Key, order: int, *, bounds: bool = False) -> float:
        """The estimated frequency moment of an order from 1 to 10."""
        return self._call(("AMSMOMENT", key, order, *options(bounds=bounds)))

    @command
    def tdcreate(
        self, key: Key, *, compression: int | None = None, **common: Unpack[Creation]
    ) -> str:
        """Create a t-digest."""
        return self._create("TDCREATE", key, common, compression=compression)

    @command
    def tdadd(self, key: Key, values: Numbers) -> int:
        """Add numbers. Returns the values seen."""
        return self._total("TDADD", key, values)

    @estimates
    def tdquantile(self, key: Key, quantiles: Numbers, *, bounds: bool = False) -> float:
        """Per quantile from 0 to 1: the estimated value."""
        return self._each("TDQUANTILE", key, quantiles, flags=options(bounds=bounds))

    @estimates
    def tdcdf(self, key: Key, values: Numbers, *, bounds: bool = False) -> float:
        """Per value: the estimated share of the stream below it, plus half of that equal to it."""
        return self._each("TDCDF", key, values, flags=options(bounds=bounds))

    @command
    def ddcreate(self, key: Key, *, error: float | None = None, **common: Unpack[Creation]) -> str:
        """Create a DDSketch, whose quantiles are within a share `error` of the true values."""
        return self._create("DDCREATE", key, common, error=error)

    @command
    def ddadd(self, key: Key, values: Numbers) -> int:
        """Add numbers. Returns the values seen."""
        return self._total("DDADD", key, values)

    @estimates
    def ddquantile(self, key: Key, quantiles: Numbers, *, bounds: bool = False) -> float:
        """Per quantile from 0 to 1: the value, within the sketch's relative error."""
        return self._each("DDQUANTILE", key, quantiles, flags=options(bounds=bounds))

    @estimates
    def ddcdf(self, key: Key, values: Numbers, *, bounds: bool = False) -> float:
        """Per value: the estimated share of the stream below it, plus half of that equal to it."""
        return self._each("DDCDF", key, values, flags=options(bounds=bounds))
