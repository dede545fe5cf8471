import re
import shlex
from pathlib import Path

import pytest

from tests.support.commands import run_command

ROOT = Path(__file__).parents[1]
README = (ROOT / "README.md").read_text("utf-8")
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.fixture
def demo_files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert run_command("demo", "--files", "demo").exit_code == 0


@pytest.mark.parametrize("line", re.findall(r"^cimems (?!serve)(.*demo/grid\.zip.*)$", README, re.MULTILINE))
def test_the_readme_commands_run(demo_files, line):
    assert run_command(*shlex.split(line, comments=True)).exit_code == 0


def test_the_readme_program_names_the_wrong_reading(demo_files, capsys):
    exec(re.search(r"```python\n(.*?)```", README, re.DOTALL)[1], {})
    printed = capsys.readouterr().out
    assert printed.startswith("ok\n")
    assert "Birch 132 kV to Elm P" in printed


def anchors(page):
    headings = re.findall(r"^#+ (.*)$", page.read_text("utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_every_link_leads_somewhere():
    broken = []
    for page in PAGES:
        for file, anchor in re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", page.read_text("utf-8")):
            target = page.parent / file if file else page
            if not target.exists() or (anchor and anchor not in anchors(target)):
                broken.append((page.name, file, anchor))
    assert broken == []


def test_the_readme_leads_to_every_page():
    assert [page.name for page in PAGES[1:] if f"docs/{page.name}" not in README] == []
