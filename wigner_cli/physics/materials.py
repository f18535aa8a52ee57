"""III-V materials at the Γ valley, unstrained.

    E_g(T) = E_g(0) − αT²/(T + β),   E_c = valence offset + E_g,   alloy = linear mix − x(1 − x)C

Band parameters: Vurgaftman, Meyer and Ram-Mohan, J. Appl. Phys. 89, 5815 (2001).
The permittivities are the static ones, as Poisson's equation needs.
"""

import re
import unicodedata
from dataclasses import dataclass
from typing import NamedTuple


class _Binary(NamedTuple):
    mass: float
    gap: float  # eV at 0 K
    alpha: float  # eV/K
    beta: float  # K
    valence: float  # eV
    permittivity: float


BINARIES = {
    "GaAs": _Binary(0.067, 1.519, 0.5405e-3, 204, -0.80, 12.90),
    "AlAs": _Binary(0.15, 3.099, 0.885e-3, 530, -1.33, 10.06),
    "InAs": _Binary(0.026, 0.417, 0.276e-3, 93, -0.59, 15.15),
    "InP": _Binary(0.0795, 1.4236, 0.363e-3, 162, -0.94, 12.50),
    "GaSb": _Binary(0.039, 0.812, 0.417e-3, 140, -0.03, 15.7),
    "AlSb": _Binary(0.14, 2.386, 0.42e-3, 140, -0.41, 11.5),
}

Composition = dict[str, float]
"""The fraction of each binary."""

_ALLOY = re.compile(r"(al|ga|in)(\d*\.?\d+)(al|ga|in)(\d*\.?\d+)as")


@dataclass(frozen=True)
class Material:
    mass: float
    permittivity: float
    conduction_edge: float
    """In eV, on the scale on which the valence edge of GaAs is −0.80."""


def composition(name: str) -> Composition | None:
    """Read a name such as `GaAs` or `Al0.3Ga0.7As`, in any letter case. None if it is neither."""
    plain = re.sub(r"[\s_()]", "", unicodedata.normalize("NFKC", name)).lower()
    for binary in BINARIES:
        if plain == binary.lower():
            return {binary: 1.0}
    match = _ALLOY.fullmatch(plain)
    if match is None or match[1] == match[3]:
        return None
    first, second = float(match[2]), float(match[4])
    if abs(first + second - 1) > 1e-6:
        raise ValueError(f"the fractions in {name!r} add up to {first + second:g}; make that 1")
    return {f"{match[1].title()}As": first, f"{match[3].title()}As": second}


def blend(start: Composition, end: Composition, fraction: float) -> Composition:
    """The composition `fraction` of the way through a graded layer."""
    return {
        name: (1 - fraction) * start.get(name, 0.0) + fraction * end.get(name, 0.0)
        for name in {**start, **end}
    }


def material(parts: Composition, temperature: float) -> Material:
    mass = permittivity = edge = 0.0
    for name, share in parts.items():
        binary = BINARIES[name]
        gap = binary.gap - binary.alpha * temperature**2 / (temperature + binary.beta)
        mass += share * binary.mass
        permittivity += share * binary.permittivity
        edge += share * (binary.valence + gap)
    al, ga, indium = (parts.get(name, 0.0) for name in ("AlAs", "GaAs", "InAs"))
    # The edge bows by the sum of the gap's bowing and the valence offset's.
    edge -= al * ga * (-0.127 + 1.310 * al)
    edge -= indium * ga * (0.477 - 0.38) + indium * al * (0.70 - 0.64)
    mass -= indium * ga * 0.0091 + indium * al * 0.049
    return Material(mass, permittivity, edge)


def is_indirect(parts: Composition) -> bool:
    """Whether the X valley lies below Γ, going by the approximate crossover compositions."""
    crossover = 0.68 if parts.get("InAs", 0.0) > 0 else 0.42
    return parts.get("AlAs", 0.0) > crossover or parts.get("AlSb", 0.0) > 0.5
