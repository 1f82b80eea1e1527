"""Follows docs/tutorial.md block by block, and holds each quoted output against the real one."""

import html
import json
import re
import shlex
from pathlib import Path

import pytest

from tnep_pp import parallel
from tnep_pp.cli import main

DOCS = Path(__file__).parents[1] / "docs"


def words(text):
    return " ".join(text.split())


def replace_sections(study, sections):
    text = study.read_text(encoding="utf-8")
    for heading in re.findall(r"^\[.*\]$", sections, re.M):
        text, found = re.subn(rf"^{re.escape(heading)}\n.*?(?=^\[)", "", text, flags=re.M | re.S)
        assert found == 1, heading
    study.write_text(f"{text}\n{sections}", encoding="utf-8")


def shown_by(command, capsys):
    """What the command prints, or for `report` what its page begins with."""
    program, *arguments = shlex.split(command)
    assert program == "tnep-pp" and main(arguments) == 0, capsys.readouterr().err
    printed = capsys.readouterr().out
    if arguments[0] != "report":
        return printed
    page = Path(arguments[1], "report.html").read_text(encoding="utf-8")
    verdict = re.search(r'<section id="verdict">(.*?)</section>', page, re.S)[1]
    return html.unescape(re.sub("<[^>]*>", " ", re.sub("</?span>", "", verdict)))


@pytest.mark.slow
def test_the_tutorial_runs_and_shows_what_it_says(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    # On a grid this small, more processes only cost their start.
    monkeypatch.setattr(parallel, "local_workers", lambda _: 1)
    page = (DOCS / "tutorial.md").read_text(encoding="utf-8")
    shown, commands = "", []
    for language, block in re.findall(r"^```(\w+)\n(.*?)^```", page, re.S | re.M):
        if language == "matlab":
            Path("grid.m").write_text(block)
        elif language == "python":
            exec(compile(block, "tutorial.md", "exec"), {})
        elif language == "toml":
            replace_sections(Path("study.toml"), block)
        elif language == "console":
            shown = words(shown_by(block, capsys))
            commands.append(block.split()[1])
        else:
            assert [line for line in block.splitlines() if words(line) not in shown] == [], shown
    assert commands == ["init", "solve", "n-1", "solve", "evaluate", "report"]

    planned, year = (json.loads(Path(name, "summary.json").read_text()) for name in ("secure", "year"))
    assert year["total_cost"] == pytest.approx(planned["objective"], rel=0.01)


@pytest.mark.quick
def test_the_index_lists_every_page_and_no_link_is_dead():
    for page in DOCS.glob("*.md"):
        text = re.sub(r"^```.*?^```", "", page.read_text(encoding="utf-8"), flags=re.S | re.M)
        for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", text):
            path = DOCS / target if target else page
            assert path.exists(), f"{page.name}: {target}"
            if anchor:
                headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.M)
                anchors = [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]
                assert anchor in anchors, f"{page.name}: {target}#{anchor}"
    index = (DOCS / "index.md").read_text(encoding="utf-8")
    assert [p.name for p in DOCS.glob("*.md") if p.name != "index.md" and f"({p.name})" not in index] == []
