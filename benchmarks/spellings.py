"""Random growth sheets and measured curves, written as people and instruments do."""

import csv
import io
from pathlib import Path
from random import Random

import openpyxl

Rows = list[list[object]]
_DONORS = ["Si", "Silicon", "Te", "n", "SiH4"]
_ACCEPTORS = ["Be", "C", "Carbon", "Beryllium", "CBr4", "Zn", "p"]
_SUPERSCRIPTS = str.maketrans("0123456789", "⁰¹²³⁴⁵⁶⁷⁸⁹")


def saved(rows: Rows, random: Random, stem: str = "table") -> Path:
    """In a random format, with decimal commas where that allows them."""
    if random.random() < 0.2:
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append([cell if cell != "" else None for cell in row])
        book.save(path := Path(f"{stem}.xlsx"))
        return path
    delimiter, text = random.choice(",,;\t"), io.StringIO()
    mark = random.choice(".," if delimiter != "," else ".")
    quoting = random.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
    width = max(map(len, rows)) * random.randint(0, 1)
    writer = csv.writer(
        text, delimiter=delimiter, quoting=quoting, lineterminator=random.choice(["\n", "\r\n"])
    )
    for row in rows:
        cells = [str(c).replace(".", mark) if isinstance(c, float | Number) else c for c in row]
        writer.writerow(cells + [""] * (width - len(row)))
    encoding = random.choice(["utf-8", "utf-8-sig", "utf-16"])
    (path := Path(f"{stem}.csv")).write_bytes(text.getvalue().encode(encoding))
    return path


class Number(str):
    """Text whose points are decimal marks."""


def _concentration(value: float, random: Random) -> object:
    digits, power = f"{value:.1e}".split("e+")
    forms = [
        f"{digits}E{power}",
        f"{digits}x10^{power}",
        f"{digits}×10{power.translate(_SUPERSCRIPTS)}",
    ]
    return random.choice([value, *map(Number, forms)])


def growth_sheet(random: Random) -> tuple[Rows, list[tuple[float, float, float, float]]]:
    """Also gives each layer's Al, nm, donors and acceptors, from the substrate up."""

    def layer(doped: bool) -> tuple[float, float, float, float]:
        amount = random.choice([1e17, 2.5e18, 4e18]) * (doped or random.random() < 0.3)
        is_p = not doped and random.random() < 0.5
        alloy = 0.0 if doped else random.choice([0, 0.15, 0.3, 1])
        return alloy, random.choice([1.5, 3.0, 12.0, 250.0]), amount * (not is_p), amount * is_p

    middle, times = [layer(False) for _ in range(random.randint(2, 4))], random.choice([1, 1, 5])
    layers = [layer(True), *middle, layer(True)]
    unit, per_nm = random.choice([("nm", 1), ("Å", 10), ("A", 10), ("µm", 1e-3)])
    by_column, own_dopant, in_cells = (random.random() < 0.4 for _ in range(3))
    head = {
        "name": random.choice(["Layer", "Description", "Function"]),
        "material": random.choice(["Material", "Alloy", "Composition"]),
        "thickness": "Thickness"
        if in_cells
        else random.choice(["Thickness ({})", "d [{}]", "Thickness\n({})", "thickness/{}"]).format(
            unit
        ),
        "doping": random.choice(["Doping (cm-3)", "N (cm⁻³)", "Doping level [cm^-3]", "Doping"]),
    }
    element = random.choice(["Al", "Ga"])
    head |= (
        {"fraction": random.choice(["{} content", "x({})", "{} fraction"]).format(element)}
        if by_column
        else {}
    )
    head |= {"dopant": random.choice(["Dopant", "Doping type"])} if own_dopant else {}
    counted = times > 1 and random.random() < 0.5
    head |= {"repeat": random.choice(["Repeat", "Periods"])} if counted else {}
    strays = {"T (°C)": 580, "Rate (µm/h)": 0.8, "Time (s)": 36, "Comment": "as on the substrate"}
    head |= {name: name for name in random.sample(list(strays), random.randint(0, 2))}
    order = random.sample(list(head), len(head))

    def cells(index: int, alloy: float, nm: float, donors: float, acceptors: float) -> list[object]:
        names = [
            f"Al{alloy}Ga{1 - alloy:g}As",
            f"Ga{1 - alloy:g}Al{alloy}As",
            f"AlGaAs (x={alloy})",
        ]
        name = {0: "GaAs", 1: "AlAs"}.get(alloy) or random.choice(
            ["AlGaAs", "GaAlAs"] if by_column else names
        )
        size, dopant = round(nm * per_nm, 6), random.choice(_ACCEPTORS if acceptors else _DONORS)
        amount = _concentration(donors + acceptors, random) if donors + acceptors else ""
        if amount and not own_dopant and (acceptors or random.random() < 0.5):
            amount = Number(
                random.choice(["{1}: {0}", "{0} ({1})", "{1} {0}"]).format(amount, dopant)
            )
        found = {
            "name": f"layer {chr(97 + index)}",
            "material": name,
            "thickness": Number(f"{size} {unit}") if in_cells else float(size),
            "doping": amount or random.choice(["", "uid", "-", "N/A", "undoped", "<1e15"]),
            "fraction": round(alloy if element == "Al" else 1 - alloy, 6) if 0 < alloy < 1 else "",
            "dopant": dopant if amount else "",
            "repeat": times if 0 < index < len(layers) - 1 else "",
        }
        return [(found | strays)[kind] for kind in order]

    body = [cells(index, *each) for index, each in enumerate(layers)]
    base = [{"name": "substrate", "material": "GaAs"}.get(kind, "") for kind in order]
    body = [base, *body][:: (way := random.choice([1, -1]))]
    if times > 1 and not counted:
        first = 2 if way > 0 else 1
        body.insert(first + len(middle), ["end of the superlattice"])
        body.insert(
            first, [random.choice([f"Repeat {times} times:", f"{times}x", f"{times} periods"])]
        )
    for stray in random.sample([[], ["growth interruption"], []], random.randint(0, 2)):
        body.insert(random.randint(0, len(body)), stray)
    title = [["Wafer 0417, grown on a Monday"], []][: random.randint(0, 2)]
    return [*title, [head[kind] for kind in order], *body], [layers[0], *middle * times, layers[-1]]


def measured_curve(random: Random) -> tuple[Rows, list[tuple[float, float]]]:
    """Also gives its readings in V and A."""
    readings = [
        (0.05 * i, round(random.uniform(1, 9), 2) * 1e-4) for i in range(1, random.randint(6, 14))
    ]
    volts, per_volt = random.choice([("V", 1), ("mV", 1e3)])
    amps, per_amp = random.choice(
        [("A", 1), ("mA", 1e3), ("µA", 1e6), ("uA", 1e6), ("1e-3 A", 1e3)]
    )
    names = random.choice(
        [("Voltage", "Current"), ("V", "I"), ("Bias", "Current"), ("AnodeV", "AnodeI")]
    )
    strays = random.sample(
        [("Index", ""), ("Time", "s"), ("R", "ohm"), ("Status", "")], random.randint(0, 3)
    )
    columns = [(names[0], volts), (names[1], amps), *strays]
    order = random.sample(range(len(columns)), len(columns))
    style = random.choice(["{} ({})", "{} [{}]", "{}\n({})", "{} / {}", "row", "row"])
    if style == "row":
        head: Rows = [[columns[i][part] for i in order] for part in (0, 1)]
    else:
        head = [[style.format(*columns[i]) if columns[i][1] else columns[i][0] for i in order]]

    def row(index: int, voltage: object, current: object) -> list[object]:
        others = ["OK" if name == "Status" else index for name, _ in strays]
        return [[voltage, current, *others][i] for i in order]

    body = [
        row(i, round(v * per_volt, 9) + 0.0, round(j * per_amp, 9) + 0.0)
        for i, (v, j) in enumerate(readings)
    ]
    gaps = [row(99, 0.77 * per_volt, gap) for gap in ("", "NaN", "---", 9.9e37)]
    for stray in random.sample([*gaps, [], ["probe lifted"], head[0]], random.randint(0, 3)):
        body.insert(random.randint(1, len(body)), stray)
    settings = [
        ["Operator", "night shift"],
        ["Range", 1, 2],
        ["Compliance", 0.01, 0.1],
        [],
        ["Mesa 4"],
    ]
    footer = [[word, *[1.5] * (len(columns) - 1)] for word in ("Min", "Mean", "StdDev")]
    preamble = random.choices(settings, k=random.choice([0, 2, 80]))
    return [*preamble, *head, *body, *footer * random.randint(0, 1)], readings
