"""The installed version, which compiled kernels and workers must share."""

from functools import cache
from importlib import metadata


@cache
def version() -> str:
    try:
        return metadata.version("undershoot")
    except metadata.PackageNotFoundError:
        return "uninstalled"
