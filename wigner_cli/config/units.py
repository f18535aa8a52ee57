"""Quantities: a bare number in the key's own unit, or a string that carries another."""

import math
import re
import unicodedata
from dataclasses import dataclass
from functools import cache
from typing import Any

from pydantic_core import core_schema

from wigner_cli.config.text import shown

_QUANTITY = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*(.*)", re.ASCII)
# Names with small powers, multiplied or divided. pint would also evaluate any arithmetic.
_FACTOR = r"(?:°?[^\W\d]+(?:\^-?\d)?)"
_UNIT = re.compile(rf"(?:1 ?/ ?)?{_FACTOR}(?:(?: ?[*/] ?| ){_FACTOR}){{0,3}}")
# The commonest conversions, which spare a start the half second that pint takes to load.
_COMMON = {("ps", "fs"): 1e3, ("ns", "fs"): 1e6, ("meV", "eV"): 1e-3, ("mV", "V"): 1e-3}


@cache
def _registry() -> Any:
    import pint

    return pint.UnitRegistry()


def _tidy(unit: str) -> str:
    unit = unicodedata.normalize("NFKC", unit).replace("−", "-").replace("**", "^").strip()
    unit = re.sub(r"\bm_?0\b", "m_e", unit).replace("·", "*").replace("Ohm", "ohm")
    unit = re.sub(r"(?<=[^\W\d])(-?\d)", r"^\1", unit)
    return "1" + unit if unit.startswith("/") else unit


def convert(number: Any, unit: str, target: str) -> Any:
    """`number` (or an array) from `unit` to `target`. Raises ValueError with the cure."""
    given, wanted = _tidy(unit[:60]), _tidy(target)
    if given == wanted:
        return number
    if (given, wanted) in _COMMON:
        return number * _COMMON[given, wanted]
    cure = f"Give it in {target} or a multiple of that." if target else "Give a bare number."
    try:
        if not _UNIT.fullmatch(given):
            raise ValueError(given)
        quantity = _registry().Quantity(number, given)
    except Exception:  # pint raises many kinds for text that it cannot parse
        raise ValueError(f"{shown(unit)} is not a known unit (case matters). {cure}") from None
    try:
        return quantity.to(wanted).magnitude
    except Exception:
        raise ValueError(f"{shown(unit)} has the wrong dimension. {cure}") from None


@dataclass(frozen=True)
class Measure:
    """The unit and the plausible range of a key. Beyond the range a slip of unit is likelier."""

    unit: str
    low: float
    high: float
    example: str = ""
    zero: bool = False
    """Whether zero is allowed as well."""

    def __get_pydantic_core_schema__(self, *_: object) -> core_schema.CoreSchema:
        return core_schema.no_info_plain_validator_function(self.read)

    def read(self, value: object) -> float:
        number = self._number(value)
        if not math.isfinite(number):
            raise ValueError(f"{shown(value)} is not a finite number. Give one.")
        if self.low <= number <= self.high or (self.zero and number == 0):
            return number
        message = f"{f'{number:g} {self.unit}'.strip()} is out of range. Give {self.range}."
        if self.example and number and not isinstance(value, str):
            message += (
                f' A bare number is in {self.unit}; write another unit as in "{self.example}".'
            )
        raise ValueError(message)

    @property
    def range(self) -> str:
        return f"{'0, or ' * self.zero}{self.low:g} to {self.high:g} {self.unit}".strip()

    def _number(self, value: object) -> float:
        if isinstance(value, int | float) and not isinstance(value, bool):
            return float(value) if abs(value) < 1e300 else math.inf
        if isinstance(value, str) and (
            match := _QUANTITY.fullmatch(value.replace("−", "-").strip())
        ):
            if match[2].startswith(","):
                raise ValueError(
                    f"{shown(value)} has a comma. Use a decimal point, and no grouping."
                )
            if not match[2]:
                return float(match[1])
            # Twelve digits drop a conversion's rounding, so that "30 Å" is exactly 3.
            return float(f"{convert(float(match[1]), match[2], self.unit):.12g}")
        example = f', or a quantity such as "{self.example}"' if self.example else ""
        raise ValueError(f"{shown(value)} is not a number. Give one{example}.")
