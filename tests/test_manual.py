"""The examples, and the commands and configs that the manual shows. Long runs are shortened."""

import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

from tests.helpers import CONFIGS, ROOT, call, refusal, summary, write
from wigner_cli.config.reference import reference

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
_SHORTER = {
    "run": ["--set=time.duration=20", "--force"],
    "sweep": ["--set=time.duration=20", "--jobs=1", "--force"],
    "ac": ["--jobs=1", "--force"],
    "verify": [],
}


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text("utf-8"), re.DOTALL)


@pytest.mark.parametrize("name", sorted(path.stem for path in CONFIGS.glob("*.toml")))
def test_every_example_runs_and_breaks_no_rule(name):
    assert name in call("init").stdout
    call("init", name)
    assert "--force" in refusal("init", name)
    call("run", f"{name}.toml", "--set=time.duration=2", "--set=time.stop_when_steady=false")
    report = summary(f"{name}.h5")
    assert report["status"] == "completed"
    assert [warning for warning in report["warnings"] if "indirect" not in warning] == []


def shortened(words):
    if words[0] in _SHORTER:
        words = [
            re.sub(r"^10$", "5000", word) if before == "--rate" else word
            for before, word in zip(["", *words], words, strict=False)
        ]
        words += ["--set=grid.accuracy=draft", *_SHORTER[words[0]]]
    return [word for word in words if not (word == "--force" and "--resume" in words)]


@pytest.mark.parametrize(
    "page",
    [
        p
        for p in PAGES
        if "\nwigner " in p.read_text("utf-8") or blocks(p, "toml") or blocks(p, "python")
    ],
    ids=lambda p: p.name,
)
def test_what_the_page_shows(page):
    for text in blocks(page, "toml"):
        name = re.match(r"# (\S+\.toml)", text)
        assert "Grid:" in call("check", write(text, name[1] if name else "shown.toml")).stdout
    for line in "".join(blocks(page, "sh")).replace("\\\n", "").splitlines():
        for command in line.split("&&"):
            words = shlex.split(command.split(">")[0], comments=True)
            if words[:1] == ["wigner"] and "--scheduler" not in words:
                call(*shortened(words[1:]), status=(0, 3))
    for code in blocks(page, "python"):
        if "dask_jobqueue" not in code:
            exec(code, {})


def test_the_config_reference_is_up_to_date():
    assert (ROOT / "docs" / "config.md").read_text("utf-8") == reference() + "\n", "run `make docs`"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    links = re.findall(r"\]\(([^)#:]+)[)#]", page.read_text("utf-8"))
    assert [link for link in links if not Path(page.parent, link).exists()] == []


def test_help_loads_no_heavy_library():
    code = "import sys, wigner_cli.cli.main; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"numpy", "numba", "pydantic", "h5py", "matplotlib", "rich", "pint"} & set(loaded)
