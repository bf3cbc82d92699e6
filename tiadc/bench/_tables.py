"""The base of the bench file's tables, the kinds of value in them, and the wording of their faults."""

from collections.abc import Mapping
from difflib import get_close_matches
from typing import Annotated, Any, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    model_validator,
)

from tiadc._core import TiadcError, parse_frequency, resolve_bands

MAX_SAMPLES = 2**30
MAX_TONES = 256


class Table(BaseModel):
    """A table that takes no key it does not know, and no value of the wrong type."""

    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, values: Any) -> Any:
        known = list(cls.model_fields)
        for key in values if isinstance(values, Mapping) else ():
            if key not in known:
                near = get_close_matches(str(key), known, n=1)
                cure = f"Did you mean {near[0]!r}?" if near else f"The keys here are {', '.join(known)}."
                raise ValueError(f"unknown key {key!r}. {cure}")
        return values

    @classmethod
    def parse(cls, values: Mapping[str, Any], where: str) -> Self:
        """Validate `values`, or raise a TiadcError that names each key at fault."""
        try:
            return cls.model_validate(values)
        except ValidationError as error:
            faults: dict[str, str] = {}
            for fault in error.errors():
                faults.setdefault(_key_path(fault["loc"]), _reason(fault))
            lines = [f"{key}: {reason}" if key else reason for key, reason in faults.items()]
            raise TiadcError(f"{where}: " + "\n  ".join(lines)) from None


def _key_path(location: tuple[int | str, ...]) -> str:
    # Pydantic also lists the member of a union that it tried, which means nothing to the reader.
    keys = [
        f"[{part}]" if isinstance(part, int) else f".{part}"
        for part in location
        if isinstance(part, int) or (part.isidentifier() and part not in ("int", "str", "float", "bool"))
    ]
    return "".join(keys).lstrip(".")


def _reason(fault: Mapping[str, Any]) -> str:
    if fault["type"] == "missing":
        return "this key is required. Add it."
    if fault["type"] == "value_error":
        return str(fault["ctx"]["error"])
    if fault["type"] == "model_type":
        return "this must be a table. Write it as a [heading] with keys below it."
    return f"{fault['msg'].replace('Input should', 'this must')}, not {fault['input']!r:.60}."


def _frequency(value: Any, *, allow_zero: bool = False) -> float:
    if isinstance(value, bool) or not isinstance(value, str | int | float):
        raise ValueError(f'{value!r} is not a frequency. Write it like "5GHz" or 5e9.')
    try:
        return parse_frequency(value, allow_zero=allow_zero)
    except (TiadcError, OverflowError) as error:
        raise ValueError(str(error)) from None


def _tones(value: Any) -> int | list[float]:
    if isinstance(value, list) and 1 <= len(value) <= MAX_TONES:
        return [_frequency(tone) for tone in value]
    if type(value) is int and 1 <= value <= MAX_TONES:
        return value
    raise ValueError(f'give a count from 1 to {MAX_TONES}, or a list such as ["100MHz", "1.2GHz"].')


def _bands(value: Any) -> list[tuple[float, float]]:
    try:
        return resolve_bands(value, None)
    except TiadcError as error:
        raise ValueError(str(error)) from None


def _register(value: Any) -> int | str:
    if (isinstance(value, str) and value) or (type(value) is int and 0 <= value < 2**32 and value % 4 == 0):
        return value
    raise ValueError(f"{value!r} is no register. Give a name from csr.csv, or a byte address divisible by 4.")


def _one_line(text: str) -> str:
    if not text.isprintable():
        raise ValueError("this must be one line of printable text.")
    return text


def _path(text: str) -> str:
    # In double quotes, TOML reads the \t and \n of a Windows path as control characters.
    if any(letter < " " for letter in text):
        raise ValueError("this path holds a control character. Write Windows paths in 'single quotes'.")
    return text


def _odd(taps: int) -> int:
    if taps % 2 == 0:
        raise ValueError(f"{taps} is even. Give an odd number of taps.")
    return taps


Frequency = Annotated[float, BeforeValidator(_frequency)]
Tones = Annotated[int | list[float], BeforeValidator(_tones)]
Bands = Annotated[list[tuple[float, float]], BeforeValidator(_bands)]
Register = Annotated[int | str, BeforeValidator(_register)]
Line = Annotated[str, Field(min_length=1, max_length=200), AfterValidator(_one_line)]
FilePath = Annotated[str, Field(min_length=1), AfterValidator(_path)]
Seconds = Annotated[float, Field(gt=0, le=3600)]
Taps = Annotated[int, Field(ge=3, le=1025), AfterValidator(_odd)]
Word = Annotated[int, Field(ge=0, lt=2**32)]
