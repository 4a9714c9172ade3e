"""Validated setting types, shared by environments, model families and agents."""

from collections.abc import Callable
from typing import Annotated, Any, TypeVar, dataclass_transform

import pydantic
from pydantic import BeforeValidator, Field

from oms.helpers import limits

_CONFIG = pydantic.ConfigDict(arbitrary_types_allowed=True, extra="forbid", allow_inf_nan=False)
_Function = TypeVar("_Function", bound=Callable[..., Any])
_Class = TypeVar("_Class", bound=type)


def _refuse_booleans(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("Input should be a number, not true or false")
    return value


Integer = Annotated[int, BeforeValidator(_refuse_booleans)]
Real = Annotated[float, BeforeValidator(_refuse_booleans)]
Natural = Annotated[Integer, Field(ge=0)]
Count = Annotated[Integer, Field(ge=1)]
Positive = Annotated[Real, Field(gt=0)]
NonNegative = Annotated[Real, Field(ge=0)]
Probability = Annotated[Real, Field(ge=0, le=1)]
Fraction = Annotated[Real, Field(gt=0, lt=1)]
StateCount = Annotated[Count, Field(le=limits.STATES)]
ActionCount = Annotated[Count, Field(le=limits.ACTIONS)]
Effort = Annotated[NonNegative, Field(le=10_000)]
Horizon = Annotated[Count, Field(le=limits.HORIZON)]


def checked(function: _Function) -> _Function:
    """Validate a function's arguments against its annotations."""
    return pydantic.validate_call(config=_CONFIG | {"defer_build": True})(function)


@dataclass_transform(kw_only_default=True)
def settings(cls: _Class) -> _Class:
    """Make a class a keyword-only dataclass whose fields are validated against their annotations."""
    return pydantic.dataclasses.dataclass(cls, config=_CONFIG, kw_only=True)  # type: ignore[return-value]
