"""The exceptions that the command line reports without a traceback, and checks that raise them."""

import math
from collections.abc import Collection
from numbers import Integral, Real
from typing import Any


class InputError(ValueError):
    """Input that cannot be used. The message's first line says where, why and what to do.

    Example:
        >>> try:
        ...     GaussianPrior((0, 0), std=-1)
        ... except InputError as error:
        ...     print(str(error)[:30])
        a prior's standard deviation m
    """


class MethodError(InputError):
    """A method that is a class or a function raised an error, its `__cause__`, or gave an unusable answer.

    Example:
        >>> try:
        ...     locate(scenarios.simple().network, lambda network, prior: 1 / 0)
        ... except MethodError as error:
        ...     print(repr(error.__cause__))
        ZeroDivisionError('division by zero')
    """

    #: In a study, the setting and the one trial in which it did.
    trial: tuple[int, range] | None = None


class WorkbookError(RuntimeError):
    """A notebook failed, or its results no longer match those stored."""


def check_choice(name: str, value: object, choices: Collection[object]) -> None:
    if not (value is None or isinstance(value, str | Real)) or value not in choices:
        raise InputError(f"{name} must be one of {', '.join(map(str, choices))}, not {value!r}")


def check_count(name: str, value: object, least: int) -> None:
    if not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number, {least} or more, not {value!r}")


def check_number(name: str, value: Any, least: float = -math.inf, most: float = math.inf) -> None:
    try:
        valid = bool(least <= value <= most)
    except (TypeError, ValueError):
        valid = False
    if not valid:
        bounds = (
            f" from {least:g} to {most:g}"
            if most < math.inf
            else f", {least:g} or more" * (least > -math.inf)
        )
        raise InputError(f"{name} must be a number{bounds}, not {value!r}")


def check_type(name: str, value: object, kind: Any, meaning: str) -> None:
    if not isinstance(value, kind):
        raise InputError(f"{name} must be {meaning}, not {type(value).__name__}")
