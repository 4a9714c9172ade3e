"""The tokens of Cassandra's format, with the line that each came from."""

import math
import re
from collections.abc import Iterator
from typing import NoReturn

from oms.errors import InputError

KEYWORDS = {"discount", "values", "states", "actions", "observations", "start", "include", "exclude"}
KEYWORDS |= {"T", "O", "R", "uniform", "identity", "reset", "reward", "cost"}
# A number must end at a boundary, so that "0.5.5" or "1e" is one bad token and not two good ones.
_TOKEN = re.compile(r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?(?![\w.,])|[:*+-]|[^\s:*]+")
_NUMBER = re.compile(r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")
_NAME = re.compile(r"[^\W\d_][\w-]*")
_INDEX = re.compile(r"[0-9]{1,18}")


class Tokens:
    """A cursor. `current` is the next unread token, and the empty string at the end."""

    def __init__(self, text: str, source: str) -> None:
        self.source = source
        self.current, self.line = "", 1
        self._stream = self._scan(text)
        self.take()

    @staticmethod
    def _scan(text: str) -> Iterator[tuple[str, int]]:
        for number, line in enumerate(text.replace("−", "-").split("\n"), start=1):
            for token in _TOKEN.findall(line.partition("#")[0]):
                yield token, number

    def take(self) -> str:
        taken = self.current
        self.current, self.line = next(self._stream, ("", self.line))
        return taken

    def skip(self, token: str) -> bool:
        found = self.current == token
        if found:
            self.take()
        return found

    def expect(self, token: str) -> None:
        if not self.skip(token):
            self.unexpected(f"'{token}'")

    def at_name(self) -> bool:
        return self.current not in KEYWORDS and _NAME.fullmatch(self.current) is not None

    def at_index(self) -> bool:
        return _INDEX.fullmatch(self.current) is not None

    def at_number(self) -> bool:
        return self.current in ("+", "-") or _NUMBER.fullmatch(self.current) is not None

    def number(self, *, probability: bool) -> float:
        line = self.line
        sign = self.take() if self.current in ("+", "-") else ""
        if not _NUMBER.fullmatch(self.current):
            self.unexpected("a number")
        text = sign + self.take()
        value = float(text)
        if not math.isfinite(value):
            self.fail(f"{text:.40} is too large", line)
        if probability and not 0 <= value <= 1:
            self.fail(f"{text:.40} is not a probability between 0 and 1", line)
        return value

    def describe_current(self) -> str:
        return repr(self.current[:40]) if self.current else "the end of the file"

    def unexpected(self, expected: str) -> NoReturn:
        self.fail(f"expected {expected}, found {self.describe_current()}")

    def fail(self, cause: str, line: int | None = None) -> NoReturn:
        raise InputError(f"{self.source}, line {line or self.line}: {cause}")
