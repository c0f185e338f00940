"""The manual is true: its commands and code run, they print what it says, and its links lead somewhere."""

import os
import re
import shlex
import textwrap
from decimal import Decimal
from pathlib import Path
from urllib.parse import unquote

import pytest

DOCS = Path(__file__).parents[1] / "docs"
PAGES = [DOCS.parent / "README.md", *sorted(DOCS.glob("*/*.md"))]
NUMBER = r"-?\d+(?:,\d{3})*(?:\.\d+)?(?:e[-+]?\d+)?"
BLOCK = re.compile(r"^ *```(\w*)[^\n]*\n(.*?)^ *```", re.MULTILINE | re.DOTALL)


def title_of(page):
    return page.relative_to(DOCS.parent).as_posix()


each_page = pytest.mark.parametrize("page", PAGES, ids=title_of)


def runnable(page):
    """Each block of shell, Python or output, with its language and the number of lines above it."""
    text = page.read_text(encoding="utf-8")
    blocks = [block for block in BLOCK.finditer(text) if block[1] in ("sh", "python", "output")]
    return [(block[1], text.count("\n", 0, block.start(2)), textwrap.dedent(block[2])) for block in blocks]


def run_shell(script, cli):
    """Only `maintlab` and `cd` are run. A command must succeed, unless its comment says `exit status N`."""
    printed = ""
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
                printed += run.out + run.err
                if arguments[end : end + 1] == [">"]:
                    Path(arguments[end + 1]).write_text(run.out, encoding="utf-8")
    return printed


def words(text):
    """Words and numbers, without the spacing and the rules of tables."""
    return re.findall(rf"{NUMBER}|[^\W\d]+", text)


def same_word(shown, printed):
    """Processors round differently, so a number may be one off in its last digit, or in its fourth."""
    if not (re.fullmatch(NUMBER, shown) and re.fullmatch(NUMBER, printed)):
        return shown == printed
    a, b = (Decimal(word.replace(",", "")) for word in (shown, printed))
    last_digit = Decimal(1).scaleb(a.as_tuple().exponent) if "." in shown else 0
    return abs(a - b) <= max(last_digit, abs(a) / 10_000)


def is_shown_truly(shown, printed):
    """Whether each stretch between `...` was printed, in that order."""
    printed, start = words(printed), 0
    for stretch in map(words, shown.split("...")):
        places = range(start, len(printed) - len(stretch) + 1)
        start = next((i for i in places if all(map(same_word, stretch, printed[i:]))), None)
        if start is None:
            return False
        start += len(stretch)
    return True


def test_a_wrong_figure_or_word_is_noticed():
    printed = "policy  cost\n------  ----\nbest  1,041,669\nrisk 0.1085 a year"
    assert is_shown_truly("best 1,041,670\n...\n0.1086 a year", printed)
    assert not any(is_shown_truly(shown, printed) for shown in ("best 1,045,669", "0.1095", "worst", "risk ... best"))


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if runnable(page)],
    ids=title_of,
)
def test_the_commands_and_code_of_a_page_run_and_print_what_it_shows(page, cli, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names, printed, untrue = {"__name__": "__main__"}, "", []
    for language, above, code in runnable(page):
        if language == "sh":
            printed = run_shell(code, cli)
        elif language == "python":
            exec(compile("\n" * above + code, str(page), "exec"), names)
            printed = capsys.readouterr().out
        elif not is_shown_truly(code, printed):
            untrue.append(f"Line {above} shows:\n{code}\nbut this was printed:\n{printed}")
    assert not untrue, "\n".join(untrue)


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
