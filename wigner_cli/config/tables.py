"""Two-column tables as spreadsheets save them.

Commas, semicolons, tabs or spaces part the columns. A title, a header, comments and empty rows may
be present. A header may name the units. Whatever could be read in two ways is refused.
"""

import csv
import re
import unicodedata
from dataclasses import dataclass
from pathlib import Path

from wigner_cli import limits
from wigner_cli.config.text import read_text, shown
from wigner_cli.config.units import convert
from wigner_cli.errors import InputError

_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?", re.ASCII)
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_HEADING = re.compile(r"(.*?)\s*(?:[(\[]\s*(.*?)\s*[)\]]|(?:_|\s+in\s+|\s*/\s*|,?\s+)(\S+))")
_NO_VALUE = re.compile(
    r"#[A-Z#][A-Z0-9/#]+[!?]?(?=[,;\t]|\s+[-+.\d]|$)|(?i:[-+]?(nan|inf|infinity|n/a|na)$)"
)
_NAMES = ("time", "t", "x", "z", "bias")

Row = tuple[int, list[str]]


@dataclass(frozen=True)
class Column:
    unit: str
    names: tuple[str, ...]
    """Headings that mean this column."""


def read_table(path: Path, columns: tuple[Column, Column]) -> list[tuple[float, float]]:
    lines = read_text(path, limits.TABLE_BYTES).split("\n")
    try:
        delimiter, rows = _split(lines)
        header, data = _header_and_data(rows)
        order, units = _layout(header, data, columns)
        cells = [[row[i] if i < len(row) else "" for i in order] for _, row in data]
        values = _numbers([line for line, _ in data], cells, delimiter)
        first, second = (
            _converted([row[i] for row in values], units[i], columns[i].unit) for i in range(2)
        )
    except (ValueError, csv.Error) as error:
        raise InputError(f"{path}: {error}") from None
    return list(zip(first, second, strict=True))


def _converted(values: list[float], unit: str, target: str) -> list[float]:
    try:
        factor = convert(1.0, unit or target, target)
    except ValueError as error:
        raise ValueError(f"in the header, {error}") from None
    return values if factor == 1 else [float(f"{value * factor:.12g}") for value in values]


def _cells(line: str, delimiter: str) -> list[str]:
    line = unicodedata.normalize("NFKC", line).replace("−", "-")
    if delimiter == " ":
        return re.findall(r"\S+(?:\s+[(\[][^)\]]*[)\]])?", line)
    cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    return [cell.strip().strip("\u200b") for cell in cells]


def _numeric(cells: list[str]) -> int:
    return sum(bool(_NUMBER.fullmatch(cell)) for cell in cells)


def _split(lines: list[str]) -> tuple[str, list[Row]]:
    """The delimiter that parts the rows best, and the non-empty rows. A comment has line 0."""
    numbered = [(number, line) for number, line in enumerate(lines, 1) if line.strip(' \t,;"')]
    if len(numbered) > limits.TABLE_ROWS:
        raise ValueError(f"has more than the limit of {limits.TABLE_ROWS:,} rows. Thin it out.")

    def score(delimiter: str) -> tuple[int, int]:
        sample = [_cells(line, delimiter) for _, line in numbered[-200:]]
        return sum(_numeric(row) >= 2 for row in sample), sum(len(row) >= 2 for row in sample)

    delimiter = max(";\t|, ", key=lambda each: score(each)[0])
    if score(delimiter)[0] == 0:
        delimiter = max(";\t|, ", key=score)
    elif delimiter == "," and score(" ")[0] == score(",")[0]:
        # "0,5 1,5" has decimal commas, and "0, 1" has not.
        delimiter = "," if re.search(r",\s", numbered[-1][1]) else " "
    rows = []
    for number, line in numbered:
        is_comment = line.lstrip().startswith("#") and not _NO_VALUE.match(line.lstrip())
        cells = _cells(line.lstrip("# ") if is_comment else line, delimiter)
        rows.append((0 if is_comment else number, cells))
    return delimiter, rows


def _header_and_data(rows: list[Row]) -> tuple[list[str], list[Row]]:
    """Below the header any row with a value is data, lest a faulty first row pass as a title."""
    header: list[str] = []
    first, is_comment = None, True
    for index, (line, cells) in enumerate(rows):
        filled = [cell for cell in cells if cell]
        if line and _numeric(filled) > 1:
            first = index if first is None else first
            break
        has_value = any(_NUMBER.match(cell) or _NO_VALUE.match(cell) for cell in filled)
        if line and has_value and len(cells) > 1:
            first = (
                index
                if first is None and (header or len(filled) > 1 or _numeric(filled))
                else first
            )
        elif len(filled) > 1 and not has_value and (line or is_comment):
            # A row of units may stand under the row of names.
            is_units = len(cells) == len(header) and all(len(c.strip("()[]")) <= 5 for c in filled)
            names = any(cell.lower() in _NAMES for cell in filled[:1])
            if is_units and not names and not any(_name_and_unit(name)[1] for name in header):
                cells = [f"{a} ({b.strip('()[]')})" for a, b in zip(header, cells, strict=True)]
            header, first, is_comment = cells, None, not line
    data = [row for row in rows[first:] if row[0] and row[1] != header] if first is not None else []
    if len(data) < 2:
        raise ValueError("needs at least two rows with two numbers in each.")
    return header, data


def _name_and_unit(heading: str) -> tuple[str, str]:
    heading = heading.replace("eV_nm", "eV/nm")
    match = _HEADING.fullmatch(heading[:200])
    if match is None:
        return heading.lower(), ""
    unit = match[2] if match[2] is not None else match[3]
    # A long word after a space or an underscore is part of the name, as in "bias voltage".
    if match[2] is None and len(unit) > 3 and not re.search(r"/|second|volt(s|$)|met|ngstr", unit):
        return heading.lower(), ""
    return match[1].lower(), unit


def _layout(
    header: list[str], data: list[Row], columns: tuple[Column, Column]
) -> tuple[list[int], list[str]]:
    """Which cells hold the two columns, and the units that the header gives them."""
    used = sorted({i for _, row in data for i, cell in enumerate(row) if cell})
    headings = {i: _name_and_unit(header[i] if i < len(header) else "") for i in used}
    found = [
        [i for i in used if set(re.split(r"[\W_]+", headings[i][0])) & set(column.names)]
        for column in columns
    ]
    if len(found[0]) == len(found[1]) == 1 and found[0] != found[1]:
        order = [found[0][0], found[1][0]]
        if used[-1] >= len(header):
            raise ValueError(
                "has rows with more cells than its header. If its commas are decimal commas, part"
                " the columns by semicolons."
            )
    elif len(used) == 2:
        order = used[::-1] if found[0] == used[1:] or found[1] == used[:1] else used
    else:
        raise ValueError(
            f"has {len(used)} columns. Keep two, or head them {columns[0].names[0]!r} and"
            f" {columns[1].names[0]!r}. If it has decimal commas, part the columns by semicolons."
        )
    units = [headings[i][1] for i in order]
    # Headings are often typed all in one case. No other unit that fits differs by case alone.
    spellings = {
        unit.lower(): unit for unit in ("fs", "ps", "ns", "nm", "V", "mV", "eV", "meV", "eV/nm")
    }
    return order, [spellings.get(unit.lower(), unit) for unit in units]


def _numbers(lines: list[int], rows: list[list[str]], delimiter: str) -> list[list[float]]:
    marked: dict[str, list[tuple[int, str]]] = {".": [], ",": []}
    for line, row in zip(lines, rows, strict=True):
        for cell in row:
            if not _NUMBER.fullmatch(cell):
                what = f"{shown(cell)} is not a plain number" if cell else "a value is missing"
                raise ValueError(f"line {line}: {what}. Correct it, or remove the row.")
            for mark, places in marked.items():
                if mark in cell:
                    places.append((line, cell))
    if marked["."] and marked[","]:
        line, cell = min(marked.values(), key=len)[0]
        raise ValueError(
            f"line {line}: {cell!r} mixes commas and points with the other numbers. Use one decimal"
            " mark, and no thousands separators."
        )
    doubtful = marked[","] or (marked["."] if delimiter == ";" else [])
    if doubtful and all(_GROUPED.fullmatch(cell) for _, cell in doubtful):
        line, cell = doubtful[0]
        raise ValueError(
            f"line {line}: {cell!r} could hold a decimal mark or a thousands separator. Save the"
            " table without thousands separators, or with another number of decimals."
        )
    return [[float(cell.replace(",", ".")) for cell in row] for row in rows]


def columns_for(section: str, quantity: object) -> tuple[Column, Column]:
    if section == "bias":
        return Column("fs", ("time", "t")), Column("V", ("voltage", "bias", "v", "u"))
    position = Column("nm", ("x", "z", "position", "depth"))
    if str(quantity).strip().lower() == "force":
        return position, Column("eV/nm", ("force", "f"))
    return position, Column("eV", ("potential", "energy", "v", "u", "ec"))
