"""The manual with its long commands, and every example to its end."""

import tempfile
from pathlib import Path

from benchmarks.common import CONFIGS, side_by_side, simulate, table, target
from benchmarks.pages import PAGES, blocks, follow

_WITHOUT_WARNINGS = ("tutorial.md", "recipes.md")


def pages() -> None:
    def one(page: Path) -> None:
        with tempfile.TemporaryDirectory() as folder:
            try:
                warnings = follow(page, Path(folder), also=("long", "drawn"))
                fault = "; ".join(warnings) * (page.name in _WITHOUT_WARNINGS)
            except AssertionError as error:
                fault = str(error)
        target(f"{page.name} holds", fault or "all of it", not fault)

    side_by_side(
        one, [p for p in PAGES if any(mark in ("long", "drawn") for _, mark, _ in blocks(p))]
    )


def examples() -> None:
    def one(path: Path) -> list[object]:
        with simulate(f"example_{path.stem}", "run", path) as result:
            summary = result.summary
        warnings = "; ".join(warning[:60] for warning in summary["warnings"])
        return [path.stem, summary["status"], f"{summary['wall_time_s']:.0f}", warnings]

    rows = side_by_side(one, sorted(CONFIGS.glob("*.toml")))
    table(["Example", "Status", "s", "Warnings"], rows)
    failed = [row[0] for row in rows if row[1] in ("diverged", "unsettled")]
    target("Every example runs to its end", f"all but {failed}" if failed else "all", not failed)


PARTS = {part.__name__: part for part in (pages, examples)}
