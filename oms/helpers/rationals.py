"""Probabilities as the fractions that their author meant, for the checks that must not round."""

from collections.abc import Sequence
from fractions import Fraction
from functools import lru_cache

_TYPED_DIGITS = 12
_ROUNDING = Fraction(1, 2**51)


def meant_row(chances: Sequence[float]) -> list[Fraction]:
    """A row that sums to exactly 1. A chance near 1 is taken as what the others leave, since it has lost digits."""
    row = [_meant(chance) for chance in chances]
    total = sum(row, Fraction(0))
    if max(chances) > 0.99:
        return [1 - (total - chance) if chance > 0.99 else chance for chance in row]
    return row if total == 1 else [chance / total for chance in row]


@lru_cache(maxsize=4096)
def _meant(chance: float) -> Fraction:
    """A short decimal as it was typed, and otherwise a simple fraction within rounding, such as 1/3."""
    text = f"{chance:.{_TYPED_DIGITS}g}"
    if float(text) == chance:
        return Fraction(text)
    exact = Fraction(chance)
    simple = exact.limit_denominator(int(10**4 / exact))
    return simple if abs(simple - exact) <= exact * _ROUNDING else exact
