"""The `command-help` directive: a section for each command, with the help that the command itself prints."""

from collections.abc import Iterator
from typing import Any

import typer
from docutils import nodes
from pygments.lexers import TextLexer
from sphinx.application import Sphinx
from sphinx.util.docutils import SphinxDirective

from maintlab.cli.app import app


def _sections(group: Any, parent: Any) -> Iterator[nodes.section]:
    for name, command in group.commands.items():
        context = typer.Context(command, info_name=name, parent=parent, terminal_width=92, max_content_width=92)
        if hasattr(command, "commands"):
            yield from _sections(command, context)
        else:
            title, text = context.command_path.removeprefix("maintlab "), command.get_help(context)
            body = nodes.literal_block(text, text, language="text")
            yield nodes.section("", nodes.title(text=title), body, ids=[nodes.make_id(title)])


class CommandHelp(SphinxDirective):
    def run(self) -> list[nodes.Node]:
        root = typer.main.get_command(app)
        return list(_sections(root, typer.Context(root, info_name="maintlab")))


def setup(site: Sphinx) -> dict[str, Any]:
    site.add_directive("command-help", CommandHelp)
    # An `output` block is what the commands above it print; the tests check that.
    site.add_lexer("output", TextLexer)
    return {"parallel_read_safe": True}
