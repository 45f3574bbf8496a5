"""How a result shows itself in Jupyter without knowing of `experiments.report`, a layer above."""

from collections.abc import Callable
from typing import ClassVar


class Displayed:
    """A result that Jupyter shows as the tables that its command prints."""

    _render: ClassVar[Callable[[object], str]]  # set by the package, which knows every layer

    def _repr_html_(self) -> str:
        return Displayed._render(self)
