"""Every `console` and `python` block of the manual runs as written, page by page, in a new folder.

A block after the words "as `NAME`:" is saved under that name. `sh` blocks are too costly to run, so
only their flags are checked.
"""

import re
import shlex
import shutil
from pathlib import Path

import click
import pytest
from click.testing import CliRunner

import studies
from testbed import main

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"(?:as\s+`([\w.]+)`:\n\n)?^```(\w+)\n(.*?)^```$", re.S | re.M)


def blocks(page):
    return BLOCK.findall(page.read_text(encoding="utf-8"))


def run_command(line):
    words = shlex.split(line.removeprefix("$ "), comments=True)
    assert words[:2] == ["python", "testbed.py"], line
    expected = re.search(r"# exits (\d)", line)
    done = CliRunner().invoke(main, words[2:])
    assert done.exit_code == (int(expected[1]) if expected else 0), f"{line}\n{done.output}"


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if {"console", "python"} & {kind for _, kind, _ in blocks(page)}],
    ids=lambda page: page.name,
)
def test_examples_run(page, tmp_path, tmp_path_factory, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "__main__"}
    for name, kind, text in blocks(page):
        if name:
            Path(name).write_text(text, encoding="utf-8")
        elif kind == "console":
            for line in text.splitlines():
                run_command(line)
        elif kind == "python":
            exec(compile(text, page.name, "exec"), names)
            for test in [key for key in names if key.startswith("test_")]:
                names.pop(test)(tmp_path_factory.mktemp(test))


def test_costly_commands_have_known_flags():
    scripts = [text for page in PAGES for _, kind, text in blocks(page) if kind == "sh"]
    lines = re.findall(r"python testbed\.py (.*)", "".join(scripts))
    assert lines
    for line in lines:
        command, words = main, shlex.split(line, comments=True)
        while isinstance(command, click.Group):
            command = command.commands[words.pop(0)]
        known = {flag for option in command.params for flag in option.opts + option.secondary_opts}
        assert {word for word in words if word.startswith("--")} <= known, line


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-") for text in headings]


def test_every_image_is_shown():
    shown = "".join(page.read_text(encoding="utf-8") for page in PAGES)
    assert [path.name for path in (ROOT / "docs" / "images").iterdir() if path.name not in shown] == []


def test_every_page_and_every_export_is_listed():
    readme, api = ((ROOT / name).read_text(encoding="utf-8") for name in ("README.md", "docs/api.md"))
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in readme] == []
    assert [name for name in studies.__all__ if f"`{name}" not in api or not getattr(studies, name)] == []
