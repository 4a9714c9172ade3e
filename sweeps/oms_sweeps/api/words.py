"""The positional arguments of the commands that work on a store."""

import argparse
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from oms import InputError
from oms_tracking.store.client import Store

if TYPE_CHECKING:
    from oms_tracking.analysis.study import Study


@dataclass
class Words:
    ids: list[str]
    overrides: list[str]
    uri: str | None

    @classmethod
    def of(cls, words: Sequence[str], *, most_ids: int | None = None, takes_overrides: bool = False) -> "Words":
        ids = [word for word in words if "=" not in word and not word.startswith("~")]
        uris = [word.split("=", 1)[1].strip("'\"") for word in words if word.startswith("tracking.uri=")]
        overrides = [word for word in words if word not in ids and not word.startswith("tracking.uri=")]
        for word in [*([] if takes_overrides else overrides), *([] if most_ids is None else ids[most_ids:])]:
            raise InputError(f"unexpected argument {word!r}; see --help")
        return cls(ids, overrides, uris[-1] if uris else None)

    def store(self, *, to_write: bool = False) -> Store:
        store = Store(self.uri)
        if to_write:
            return Store(self.uri, create=True)
        store.repair()
        return store


def selected_study(options: argparse.Namespace) -> "Study":
    from oms_tracking.analysis.study import Study

    words = Words.of(options.words)
    for condition in options.filter:
        if "=" not in condition:
            raise InputError(f"--filter needs KEY=VALUE, such as env.name=cue, not {condition!r}")
    return Study.load(words.store(), words.ids, dict(condition.split("=", 1) for condition in options.filter))
