"""Build sketches from Dask collections. docs/dask.md is the manual."""

try:
    import distributed as _distributed  # noqa: F401
except ImportError as _error:
    raise ImportError(
        'this needs Dask: run pip install ".[dask]" in a clone of sketchd'
    ) from _error

from sketchd.dask._build import build

__all__ = ["build"]
