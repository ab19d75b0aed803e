"""Many manoeuvres at once, on local processes or a Dask cluster."""

from .run import sweep

__all__ = ["sweep"]
