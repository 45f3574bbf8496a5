"""A user's own module that hides one of this project's packages."""

from importlib.util import find_spec
from pathlib import Path


def check_imports() -> None:
    root = Path(__file__).resolve().parents[2]
    for name in ("sim", "analytic"):
        spec = find_spec(name)
        if spec and spec.origin and Path(spec.origin).resolve().parent != root / name:
            raise OSError(
                f"{spec.origin} hides undershoot's own package `{name}`; rename it, or run from "
                "another folder and take this one off PYTHONPATH"
            )
