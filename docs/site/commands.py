"""Fill the page of commands with their own help, so that the two cannot differ."""

import os
from unittest import mock

from vivax_jax.cli.app import _COMMANDS, _parser

_MARK = "<!-- The site puts each command's help here. -->"


def _help(words: str) -> str:
    parser = _parser()
    for word in words.split():
        parser = parser._subparsers._group_actions[0].choices[word]
    parser.usage = "%(prog)s " + "".join(f"{each.dest.upper()} " for each in parser._get_positional_actions()) + "..."
    with mock.patch.dict(os.environ, COLUMNS="96", NO_COLOR="1"):
        return parser.format_help()


def on_page_markdown(markdown: str, **_: object) -> str:
    if _MARK not in markdown:
        return markdown
    return markdown.replace(
        _MARK, "\n".join(f"## vivax {words}\n\n```text\n{_help(words)}```\n" for words in _COMMANDS)
    )
