"""Validated setting types, shared by environments, model families and agents."""

import inspect
from collections.abc import Callable
from dataclasses import MISSING, fields
from typing import Annotated, Any, Literal, TypeVar, dataclass_transform

import pydantic
from pydantic import BeforeValidator, Field

from oms.helpers import limits
from oms.helpers.explaining import explained, meanings, plain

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
Evaluation = Annotated[Natural, Field(le=limits.HORIZON)]
Horizon = Annotated[Count, Field(le=limits.HORIZON)]
EngineName = Literal["step", "leap"]


def checked(function: _Function) -> _Function:
    """Validate a function's arguments against its annotations, and add their ranges and defaults to its docstring."""
    wrapper, signature = (
        pydantic.validate_call(config=_CONFIG | {"defer_build": True})(function),
        inspect.signature(function),
    )
    parameters = {name: (p.annotation, p.default) for name, p in signature.parameters.items()}
    wrapper.__doc__ = explained(function.__doc__, parameters, meanings(function.__doc__))
    vars(wrapper)["__signature__"] = _readable(signature)
    return wrapper


@dataclass_transform(kw_only_default=True)
def settings(cls: _Class) -> _Class:
    """Make a class a keyword-only dataclass whose fields are validated and explained as `checked` does it."""
    inherited = {name: text for base in cls.__mro__[::-1] for name, text in vars(base).get("_meanings", {}).items()}
    meaning_of, doc = inherited | meanings(cls.__doc__), cls.__doc__
    made: Any = pydantic.dataclasses.dataclass(cls, config=_CONFIG, kw_only=True)
    empty = inspect.Parameter.empty
    parameters = {f.name: (f.type, empty if f.default is MISSING else f.default) for f in fields(made)}
    made.__doc__, made._meanings = explained(doc, parameters, meaning_of), meaning_of
    made.__signature__ = _readable(inspect.signature(made))
    return made


def _readable(signature: inspect.Signature) -> inspect.Signature:
    return signature.replace(
        parameters=[p.replace(annotation=plain(p.annotation)) for p in signature.parameters.values()]
    )
