"""Compiled kernels kept on disk, and never loaded when stale or damaged.

numba watches only the file that defines a kernel, though the machine code also holds the kernels
and constants that it imports. Here a kernel is stamped with all those files and with the version.
"""

import ast
import hashlib
import logging
import pickle
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from importlib.util import resolve_name
from pathlib import Path
from typing import Any

from numba.core import caching

from sim._version import version

_PACKAGES = ("sim", "analytic", "experiments")
_ROOT = Path(__file__).parent.parent
_COMPILING = "Compiling the simulation kernels that this run needs."


def _imports(node: ast.AST, package: str) -> Iterator[str]:
    """What may be a module among the imports that give a module its globals."""
    if isinstance(node, ast.Import):
        yield from (alias.name for alias in node.names)
    elif isinstance(node, ast.ImportFrom):
        module = resolve_name("." * node.level + (node.module or ""), package)
        yield module
        yield from (f"{module}.{alias.name}" for alias in node.names)
    elif isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING":
        return
    elif isinstance(node, ast.Module | ast.If | ast.Try | ast.ExceptHandler | ast.With):
        for child in ast.iter_child_nodes(node):
            yield from _imports(child, package)


@cache
def _source(module: str) -> tuple[bytes, tuple[str, ...]]:
    """The digest and the imports of one of the project's modules; nothing for any other name."""
    parts = module.split(".")
    if parts[0] in _PACKAGES:
        stem = _ROOT.joinpath(*parts)
        for file, package in (stem / "__init__.py", parts), (stem.with_suffix(".py"), parts[:-1]):
            if file.is_file():
                text = file.read_bytes()
                imports = _imports(ast.parse(text), ".".join(package))
                return hashlib.sha256(text).digest(), tuple(imports)
    return b"", ()


@cache
def _stamp(module: str) -> bytes:
    seen, waiting = set(), [module]
    while waiting:
        if (name := waiting.pop()) not in seen:
            seen.add(name)
            waiting += _source(name)[1]
    digests = b"".join(_source(name)[0] for name in sorted(seen))
    return hashlib.sha256(version().encode() + digests).digest()


class _SealedFiles(caching.IndexDataCacheFile):  # type: ignore[misc]
    """numba's index and data files, where the data says what it is and carries a checksum.

    The index alone cannot be trusted: it is written first, and two processes may race for a name.
    """

    def _load_index(self) -> Any:
        try:
            return dict(super()._load_index())
        except Exception:  # unpickling a damaged file can raise anything
            return {}

    def save(self, key: Any, data: Any) -> None:
        content = self._dump((self._source_stamp, key, data))
        with suppress(OSError):  # a full disk costs time, not the run
            super().save(key, (hashlib.sha256(content).digest(), content))

    def load(self, key: Any) -> Any:
        with suppress(Exception):
            checksum, content = super().load(key)
            if hashlib.sha256(content).digest() == checksum:
                stamp, stored_key, data = pickle.loads(content)
                if (stamp, stored_key) == (self._source_stamp, key):
                    return data
        return None


@cache  # so that each is said once
def _notice(text: str) -> None:
    logging.getLogger("undershoot").warning(text)


class _DiskCache(caching.FunctionCache):  # type: ignore[misc]
    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        # Stamped on import: a file edited later is not the code that this process runs.
        stamp = self._impl.locator.get_source_stamp(), _stamp(function.__module__)
        self._cache_file = _SealedFiles(self.cache_path, self._impl.filename_base, stamp)

    def load_overload(self, signature: Any, context: Any) -> Any:
        compiled = super().load_overload(signature, context)
        if compiled is None:
            _notice(f"{_COMPILING} They are kept for later runs.")
        return compiled


class _NoCache(caching.NullCache):  # type: ignore[misc]
    def load_overload(self, signature: Any, context: Any) -> None:
        _notice(
            f"{_COMPILING} To keep them for later runs, "
            "set NUMBA_CACHE_DIR to a folder that can be written."
        )


def cache_for(function: Callable[..., Any]) -> Any:
    """What a numba dispatcher of ``function`` should use as its cache."""
    try:
        return _DiskCache(function)
    except RuntimeError:  # no folder is writable
        return _NoCache()
