"""The base of every immutable, checked description, and the types of their fields."""

import dataclasses
import inspect
import reprlib
from abc import ABCMeta
from collections.abc import Iterable, Mapping
from functools import cache
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Self, TypeVar, get_type_hints

import numpy as np
from numpy.typing import NDArray
from pydantic import AfterValidator, BeforeValidator, Field, TypeAdapter, ValidationError

from sim.model._errors import ModelError, dotted, suggestion

Floats = NDArray[np.float64]
_LARGEST = 1e40  # fourth moments and their products must stay inside a float
_MISSING = type(dataclasses.MISSING)
_T = TypeVar("_T")


def not_a_flag(value: object) -> object:
    if isinstance(value, bool | np.bool_):
        raise ModelError(f"should be a number, not {str(value).lower()}")
    return value


def _in_range(value: float) -> float:
    if value and not 1 / _LARGEST <= abs(value) <= _LARGEST:
        raise ModelError(f"should be between 1e-40 and 1e40 in size, not {value:g}")
    return value


def listed(values: object) -> list[Any]:
    if isinstance(values, str | bytes | Mapping) or not isinstance(values, Iterable):
        raise ModelError(f"should be a list, not {reprlib.repr(values)}")
    return values.tolist() if isinstance(values, np.ndarray) else list(values)


Finite = Annotated[float, Field(allow_inf_nan=False)]
Number = Annotated[Finite, BeforeValidator(not_a_flag), AfterValidator(_in_range)]
Positive = Annotated[Finite, Field(gt=0), BeforeValidator(not_a_flag), AfterValidator(_in_range)]
NonNegative = Annotated[Finite, Field(ge=0), BeforeValidator(not_a_flag), AfterValidator(_in_range)]
Amounts = Annotated[
    tuple[Annotated[Finite, Field(ge=0, le=_LARGEST)], ...], BeforeValidator(listed)
]
Count = Annotated[int, Field(ge=1), BeforeValidator(not_a_flag)]


@cache
def _adapter(annotation: Any) -> TypeAdapter[Any]:
    return TypeAdapter(annotation)


def _validated(field: str, value: object, adapter: TypeAdapter[Any]) -> Any:
    try:
        return adapter.validate_python(value)
    except ValidationError as failure:
        first = failure.errors()[0]
    field += "".join(f"[{index}]" for index in first["loc"] if isinstance(index, int))
    cause = first.get("ctx", {}).get("error")
    if isinstance(cause, ModelError):
        raise ModelError(cause.problem, dotted(field, cause.field))
    problem = first["msg"].removeprefix("Input ").partition(", unable")[0]
    given = first["input"]
    shown = str(given) if isinstance(given, np.number) else reprlib.repr(given)
    raise ModelError(f"{problem}, not {shown}", field)


def checked(field: str, value: object, annotation: Any) -> Any:
    """``value`` as the given type, or a ModelError that names ``field``."""
    return _validated(field, value, _adapter(annotation))


@cache
def _field_adapters(kind: type) -> dict[str, TypeAdapter[Any]]:
    hints = get_type_hints(kind, include_extras=True)
    return {field.name: _adapter(hints[field.name]) for field in dataclasses.fields(kind)}


class _NamesItsFields(ABCMeta):
    """Turns an unknown or a missing field into a ModelError, where Python has a TypeError."""

    @property
    def __signature__(cls) -> inspect.Signature:
        """For ``help``: the fields and their defaults, with no validators."""
        own = inspect.signature(cls.__init__)  # type: ignore[misc]
        fields = list(own.parameters.values())[1:]
        return inspect.Signature([each.replace(annotation=each.empty) for each in fields])

    if not TYPE_CHECKING:

        def __call__(cls, /, *values, **named):
            fields = dataclasses.fields(cls)
            names = [field.name for field in fields]
            for name in named:
                if name not in names:
                    raise ModelError(f"unknown key; {suggestion(name, names)}", name)
            for field in fields[len(values) :]:
                optional = {type(field.default), type(field.default_factory)} != {_MISSING}
                if field.name not in named and not optional:
                    raise ModelError("is missing", field.name)
            return super().__call__(*values, **named)


def _plain(value: object) -> Any:
    if isinstance(value, tuple):
        return [_plain(item) for item in value]
    if isinstance(value, Description):
        return value._stored()
    if value is None or isinstance(value, str | int | float):
        return value
    raise ModelError(f"{reprlib.repr(value)} is Python code, which a scenario cannot hold")


@dataclasses.dataclass(frozen=True)
class Description(metaclass=_NamesItsFields):
    """A frozen dataclass whose fields are checked against their annotations."""

    kind: ClassVar[str] = ""

    def __post_init__(self) -> None:
        for name, adapter in _field_adapters(type(self)).items():
            object.__setattr__(self, name, _validated(name, getattr(self, name), adapter))
        self._check()

    def _check(self) -> None:
        """Refuse fields that are fine alone but not together."""

    def replace(self, **fields: Any) -> Self:
        """A checked copy with some fields changed."""
        return dataclasses.replace(self, **fields)

    def to_dict(self) -> dict[str, Any]:
        """The table that stands for this in a scenario file."""
        table: dict[str, Any] = {"kind": self.kind} if self.kind else {}
        for field in dataclasses.fields(self):
            value = getattr(self, field.name)
            if value is not None and value != ():
                try:
                    table[field.name] = _plain(value)
                except ModelError as error:
                    raise ModelError(error.problem, dotted(field.name, error.field)) from None
        return table

    def _stored(self) -> Any:
        return self.to_dict()


def word(text: object) -> str:
    """A key or a choice, however it was capitalised or spaced."""
    return str(text).strip().lower().replace("-", "_").replace(" ", "_")


def keyed(table: object) -> dict[str, Any]:
    if not isinstance(table, Mapping):
        raise ModelError(f"should be a table, not {reprlib.repr(table)}")
    fields: dict[str, Any] = {}
    for key, value in table.items():
        if word(key) in fields:
            raise ModelError("is given twice", word(key))
        fields[word(key)] = value
    return fields


def from_table(table: object, classes: Iterable[type[_T]]) -> _T:
    """Build the class that the table's ``kind`` names."""
    fields = keyed(table)
    kinds = {vars(each)["kind"]: each for each in classes}
    if "kind" not in fields:
        raise ModelError(f"is missing; use one of {', '.join(kinds)}", "kind")
    kind = word(fields.pop("kind"))
    if kind not in kinds:
        raise ModelError(f"'{kind}' is unknown; {suggestion(kind, kinds)}", "kind")
    return kinds[kind](**fields)
