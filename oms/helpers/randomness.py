"""Keeping users' code that draws from the global generators, or from unseeded ones, repeatable."""

import random
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any
from unittest import mock

import numpy as np

_NUMPY_GENERATORS = (np.random.Generator, np.random.RandomState)


@dataclass
class Draws:
    """What the code inside `seeded` did, known once it is over."""

    entropies: list[int] = field(default_factory=list)  # given to generators that were made without a seed
    plain_generators: list[random.Random] = field(default_factory=list)
    has_used_globals: bool = False

    def __bool__(self) -> bool:
        return self.has_used_globals or bool(self.entropies)

    def renew(self, holder: object, rng: np.random.Generator) -> None:
        """Seed from `rng` those of the holder's generators that were made without a seed."""
        for value in getattr(holder, "__dict__", {}).values():
            bits: Any = getattr(value, "_bit_generator", None) if isinstance(value, _NUMPY_GENERATORS) else None
            if bits is not None and getattr(bits.seed_seq, "entropy", None) in self.entropies:
                bits.state = type(bits)(rng.integers(2**63)).state
            elif any(value is generator for generator in self.plain_generators):
                value.seed(int(rng.integers(2**63)))


def _global_states() -> tuple[Any, Any]:
    return random.getstate(), np.random.get_state()


@contextmanager
def undisturbed() -> Iterator[None]:
    """Leave the global generators as they were."""
    plain, legacy = _global_states()
    try:
        yield
    finally:
        random.setstate(plain)
        np.random.set_state(legacy)


@contextmanager
def seeded(seed: int) -> Iterator[Draws]:
    """Inside, `random`, `numpy.random` and new generators without a seed all follow this one."""
    source, draws, seed_plain = random.Random(seed), Draws(), random.Random.seed

    def entropy(bits: int) -> int:
        draws.entropies.append(source.getrandbits(bits))
        return draws.entropies[-1]

    def seed_or_entropy(generator: random.Random, a: Any = None, version: int = 2) -> None:
        draws.plain_generators += [generator] * (a is None)
        seed_plain(generator, entropy(128) if a is None else a, version)

    with (
        undisturbed(),
        mock.patch.object(np.random.bit_generator, "randbits", entropy),
        mock.patch.object(random.Random, "seed", seed_or_entropy),
    ):
        random.seed(source.getrandbits(64))
        np.random.seed(source.getrandbits(32))
        before = _fingerprint()
        yield draws
        draws.has_used_globals = _fingerprint() != before


def _fingerprint() -> tuple[Any, ...]:
    plain, (_, key, *rest) = _global_states()
    return plain, key.tobytes(), *rest
