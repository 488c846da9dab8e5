"""The base of descriptions and results: immutable, comparable, and pickled with a format version."""

import dataclasses
from typing import Any, ClassVar, TypeVar, dataclass_transform

import numpy as np
from numpy.typing import NDArray

from .checks import frozen

FORMAT = 1

T = TypeVar("T")


def open_state(state: dict[str, Any], owner: object, latest: int = FORMAT) -> dict[str, Any]:
    """The fields of a pickled state, if this version can read them."""
    fields = dict(state)
    if (found := fields.pop("format", None)) not in range(1, latest + 1):
        raise ValueError(
            f"this {type(owner).__name__} was saved in format {found}, and this version of refillmatch "
            f"reads up to format {latest}; upgrade refillmatch to open it"
        )
    return fields


def same(a: Any, b: Any) -> bool:
    if isinstance(a, np.ndarray) or isinstance(b, np.ndarray):
        return np.array_equal(a, b, equal_nan=np.asarray(a).dtype.kind == np.asarray(b).dtype.kind == "f")
    if isinstance(a, dict) and isinstance(b, dict):
        return a.keys() == b.keys() and all(same(a[key], b[key]) for key in a)
    return bool(a == b)


def brief(value: object) -> str:
    """A value as a `repr` shows it, with long sequences reduced to their size."""
    if isinstance(value, np.ndarray) and value.size <= 6:
        return repr(value.tolist())
    if isinstance(value, np.ndarray) or (isinstance(value, tuple) and len(value) > 6):
        return f"<{'x'.join(map(str, np.shape(value)))} values>"
    return f"{value:.10g}" if isinstance(value, float) else repr(value)


def class_columns(name: str, values: NDArray[Any]) -> dict[str, NDArray[Any]]:
    """A table's column for each class, from an array whose last index is the class. One class needs none."""
    return {f"{name}_class_{i}": values[..., i] for i in range(values.shape[-1]) if values.shape[-1] > 1}


class Record:
    """Subclasses are decorated with `record`, and name what their `repr` shows in `_shown`."""

    __dataclass_fields__: ClassVar[dict[str, Any]]
    _shown: ClassVar[tuple[str, ...]] = ()
    _format: ClassVar[int] = FORMAT
    """Raised when the class gains a field. Older pickles then open with that field's default."""

    def __post_init__(self) -> None:
        for value in self.__dict__.values():
            if isinstance(value, np.ndarray):
                frozen(value)

    def _set(self, **fields: object) -> None:
        for name, value in fields.items():
            object.__setattr__(self, name, frozen(value) if isinstance(value, np.ndarray) else value)

    def _fields(self) -> dict[str, Any]:
        return {name: self.__dict__[name] for name in self.__dataclass_fields__ if not name.startswith("_")}

    def _needs(self, name: str) -> bool:
        return self.__dataclass_fields__[name].default is dataclasses.MISSING

    def __getstate__(self) -> dict[str, Any]:
        return {"format": self._format, **self._fields()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        fields = self.__dataclass_fields__.items()
        defaults = {name: f.default for name, f in fields if f.default is not dataclasses.MISSING and name[0] != "_"}
        self._set(**defaults | open_state(state, self, self._format))

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Record) or type(other) is not type(self):
            return NotImplemented
        return same(self._fields(), other._fields())

    def __hash__(self) -> int:
        return hash(tuple(value for value in self._fields().values() if isinstance(value, int | float | str)))

    def __repr__(self) -> str:
        given = (name for name, value in self._fields().items() if value is not None or self._needs(name))
        shown = (f"{name}={brief(getattr(self, name))}" for name in self._shown or given)
        return f"{type(self).__name__}({', '.join(shown)})"


def public(value: T, module: str | None = None) -> T:
    """Has pickles and `help` name a class or function by its public module, so that its file is free to move.

    By default that is the module above the first private one.
    """
    value.__module__ = module or value.__module__.partition("._")[0]
    return value


@dataclass_transform(frozen_default=True, field_specifiers=(dataclasses.field,))
def record(cls: type[T]) -> type[T]:
    """Makes a subclass of `Record` a public, frozen dataclass."""
    return public(dataclasses.dataclass(frozen=True, eq=False, repr=False)(cls))
