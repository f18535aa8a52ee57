"""Follows a page of the manual as a reader would, in one folder.

| A block marked | Is |
|---|---|
| `sh` | Run, and must succeed. `sh setup` is left to the reader. |
| `sh long`, `sh drawn` | Run by the benchmark alone, and the second also with the figures. |
| `text` | Part of what the block before it printed. Numbers hold to 1 %, or their last digit. |
| `python` | Run. |
| A language and a file name | Added to that file. |
| `toml` | Checked as a config. |
"""

import os
import re
import shutil
import subprocess
import sys
from collections.abc import Collection
from decimal import Decimal
from pathlib import Path

from benchmarks.common import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
_NUMBER = re.compile(r"-?\d+(?:\.\d+)?(?:e[-+]?\d+)?")


def blocks(page: Path) -> list[tuple[str, str, str]]:
    """Each one's language, mark and text."""
    return re.findall(r"(?ms)^```(\w+) ?(\S*)\n(.*?)^```", page.read_text("utf-8"))


def follow(page: Path, folder: Path, *, also: Collection[str] = ()) -> list[str]:
    """Gives the warnings that the page does not show. Raises at any other difference."""
    printed, unexplained = None, []
    for language, mark, text in blocks(page):
        if language == "text":
            for line in text.splitlines() if printed is not None else ():
                assert any(_agree(line, other) for other in printed), "\n".join([line, *printed])
                unexplained = [other for other in unexplained if not _agree(line, other)]
        elif "." in mark:
            with (folder / mark).open("a", encoding="utf-8") as file:
                file.write(text)
        elif (mark and mark not in also) or _lacks_ngspice(text):
            printed = None
        else:
            printed = _perform(language, text, folder).splitlines()
            unexplained += [line for line in printed if line.startswith("Warning")]
    return unexplained


def _lacks_ngspice(text: str) -> bool:
    return text.startswith("ngspice") and not shutil.which("ngspice")


def _perform(language: str, text: str, folder: Path) -> str:
    if language == "toml":
        (folder / "shown.toml").write_text(text, "utf-8")
        text = "wigner check shown.toml"
    command = [sys.executable, "-c", text] if language == "python" else ["bash", "-ec", text]
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    done = subprocess.run(
        command, cwd=folder, env=os.environ | {"PATH": path}, capture_output=True, text=True
    )
    assert done.returncode == 0, text + done.stdout + done.stderr
    return done.stdout + done.stderr


def _agree(shown: str, printed: str) -> bool:
    """A line that ends in "…" stands for any that begins so."""
    words, found = (_NUMBER.sub("#", line).split() for line in (shown, printed))
    if words[-1:] == ["…"]:
        words, found = words[:-1], found[: len(words) - 1]
    pairs = zip(_NUMBER.findall(shown), _NUMBER.findall(printed), strict=False)
    return words == found and all(_near(Decimal(a), Decimal(b)) for a, b in pairs)


def _near(shown: Decimal, printed: Decimal) -> bool:
    last_digit = Decimal(1).scaleb(int(shown.as_tuple().exponent))
    return abs(shown - printed) <= max(abs(shown) / 100, last_digit)
