"""What earlier releases took for granted, so that their results go on as they began."""

from typing import Any

FORMER_DEFAULTS: dict[int, dict[tuple[str, str], Any]] = {
    1: {("scattering", "target"): "equilibrium", ("solver", "scheme"): "split"},
    2: {("solver", "scheme"): "split"},
    3: {("solver", "scheme"): "split"},
}
"""By edition: the keys whose default was another."""

_ADDED_SINCE: dict[int, dict[tuple[str, str], Any]] = {
    1: {
        ("device", "bands"): "parabolic",
        ("sweep", "together"): False,
        ("output", "spectra"): False,
    },
}
"""By edition: the keys that it lacked, with the values that describe it."""


def fill_in(raw: dict[str, Any], values: dict[tuple[str, str], Any]) -> dict[str, Any]:
    """Give `values` to the keys that the tables of `raw` leave out."""
    raw.setdefault("solver", {})  # unlike `[scattering]`, it holds when it is absent too
    for (table, key), value in values.items():
        if isinstance(raw.get(table), dict):
            raw[table].setdefault(key, value)
    return raw


def in_todays_keys(stored: dict[str, Any], edition: int) -> dict[str, Any]:
    return fill_in(stored, _ADDED_SINCE.get(edition, {}))
