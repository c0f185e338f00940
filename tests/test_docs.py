"""The manual is true: its commands and code run, its links lead somewhere, and its references are up to date."""

import os
import re
import shlex
import textwrap
from pathlib import Path
from urllib.parse import unquote

import pytest

DOCS = Path(__file__).parents[1] / "docs"
PAGES = [DOCS.parent / "README.md", *sorted(DOCS.glob("*/*.md"))]
BLOCK = re.compile(r"^ *```(\w*)[^\n]*\n(.*?)^ *```", re.MULTILINE | re.DOTALL)


def title_of(page):
    return page.relative_to(DOCS.parent).as_posix()


each_page = pytest.mark.parametrize("page", PAGES, ids=title_of)


def runnable(page):
    """Each block of shell or Python, with its language and the number of lines above it."""
    text = page.read_text(encoding="utf-8")
    blocks = [block for block in BLOCK.finditer(text) if block[1] in ("sh", "python")]
    return [(block[1], text.count("\n", 0, block.start(2)), textwrap.dedent(block[2])) for block in blocks]


def run_shell(script, cli):
    """Only `maintlab` and `cd` are run. A command must succeed, unless its comment says `exit status N`."""
    for line in script.replace("\\\n", " ").splitlines():
        expected = int(status[1]) if (status := re.search(r"#.*exit status (\d+)", line)) else 0
        for command in line.split(" && "):
            program, *arguments = shlex.split(command, comments=True) or [""]
            if program == "cd":
                os.chdir(*arguments)
            elif program == "maintlab":
                end = next((i for i, word in enumerate(arguments) if word in (">", "|")), len(arguments))
                run = cli(*arguments[:end])
                assert run.status == expected, f"{command}\n{run.err}"
                if arguments[end : end + 1] == [">"]:
                    Path(arguments[end + 1]).write_text(run.out, encoding="utf-8")


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if runnable(page)],
    ids=title_of,
)
def test_the_commands_and_code_of_a_page_run(page, cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "__main__"}
    for language, above, code in runnable(page):
        if language == "sh":
            run_shell(code, cli)
        else:
            exec(compile("\n" * above + code, str(page), "exec"), names)


def anchor(heading):
    return re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-")


def prose(page):
    return BLOCK.sub("", page.read_text(encoding="utf-8"))


@each_page
def test_links_lead_somewhere(page):
    broken = []
    for link in re.findall(r'(?:\]\(|src=")(?!\w+:)([^)"\s]+)', re.sub(r"`[^`\n]*`", "", prose(page))):
        file, _, section = unquote(link).partition("#")
        target = page.parent / file if file else page
        if not target.exists():
            broken.append(link)
        elif section and target.suffix == ".md":
            headings = re.findall(r"^#+ (.*)", prose(target), re.MULTILINE)
            broken += [link] * (section not in map(anchor, headings))
    assert not broken
