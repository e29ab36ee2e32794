"""Splitting MATLAB source into tokens, one at a time, so that an oversized file is refused early."""

import re
from collections.abc import Iterator
from typing import NamedTuple

MAX_TOKENS = 1_000_000

_TOKEN = re.compile(
    r"""(?P<skip>[^\S\n]+ | [%\#][^\n]* | \.\.\.[^\n]*\n?)
      | (?P<number>(?:[0-9]+(?:\.(?![*/^']|\.\.)[0-9]*)? | \.[0-9]+)(?:[eEdD][-+]?[0-9]+)?)
      | (?P<name>[A-Za-z]\w*(?:\.[A-Za-z]\w*)*)
      | (?P<text>(?<![\w)\]}'.])'(?:[^'\n]|'')*+' | "(?:[^"\n]|"")*+")
      | (?P<mark>\.[*/^'] | .)""",
    re.VERBOSE | re.DOTALL,
)
_BLOCK_COMMENT_EDGE = re.compile(r"[ \t]*[%#]([{}])[ \t]*")


class MatlabError(ValueError):
    def __init__(self, cause: str, line: int) -> None:
        super().__init__(cause)
        self.line = line


class Token(NamedTuple):
    kind: str  # number, name, text, mark or eof
    text: str
    line: int
    spaced: bool  # whether white space comes before it, which separates cells inside brackets


class Tokens:
    """A cursor with one token of look-ahead."""

    def __init__(self, source: str) -> None:
        self._rest = _scan(_without_block_comments(source))
        self.now = next(self._rest)
        self.ahead = next(self._rest)

    def take(self) -> Token:
        taken, self.now, self.ahead = self.now, self.ahead, next(self._rest)
        return taken

    def accept(self, *texts: str) -> bool:
        found = self.now.text in texts
        if found:
            self.take()
        return found

    def expect(self, text: str) -> None:
        if not self.accept(text):
            raise self.unexpected()

    def name(self) -> str:
        if self.now.kind != "name":
            raise self.unexpected()
        return self.take().text

    def error(self, cause: str) -> MatlabError:
        return MatlabError(cause, self.now.line)

    def unexpected(self) -> MatlabError:
        found = {"": "end of file", "\n": "end of line"}.get(self.now.text, f"{self.now.text!r:.40}")
        return self.error(f"unexpected {found}")


def _scan(source: str) -> Iterator[Token]:
    line, spaced = 1, False
    for count, found in enumerate(_TOKEN.finditer(source)):
        if count > MAX_TOKENS:
            raise MatlabError(f"the file is longer than the limit of {MAX_TOKENS:,} tokens", line)
        if found.lastgroup != "skip":
            yield Token(str(found.lastgroup), found[0], line, spaced)
        spaced = found.lastgroup == "skip"
        line += found[0].endswith("\n")
    while True:
        yield Token("eof", "", line, False)


def _without_block_comments(source: str) -> str:
    """Blank what lies between lines that hold only %{ and %}. Such blocks nest."""
    rows, depth = source.split("\n"), 0
    for n, row in enumerate(rows):
        edge = _BLOCK_COMMENT_EDGE.fullmatch(row)
        if edge:
            depth = max(0, depth + (1 if edge[1] == "{" else -1))
        if edge or depth:
            rows[n] = ""
    return "\n".join(rows)
