"""Checking a reader's answer against data/exercises.csv, and notebooks without their solutions."""

import json
from collections.abc import Callable
from typing import Any

import numpy as np
from IPython import get_ipython

from vmploc.core.errors import check_choice
from vmploc.workbook import layout


def agrees(given: Any, expected: Any, within: float) -> bool:
    try:
        numbers = np.asarray(given, dtype=float)
    except (TypeError, ValueError):
        return False
    return numbers.size == np.size(expected) and bool(np.all(abs(numbers.ravel() - expected) <= within))


def _shown(given: Any) -> str:
    try:
        return np.array2string(
            np.asarray(given, dtype=float).ravel(), precision=3, separator=", ", threshold=12
        )
    except (TypeError, ValueError):
        return f"{given!r:.60}"


def check(exercise: str, answer: Callable[[], Any]) -> None:
    """Say whether `answer()` gives the exercise's numbers. A stub raises NotImplementedError.

    Args:
        exercise: its number in data/exercises.csv.
        answer: a function without arguments.

    Example:
        >>> check("0.1", lambda: [0.167, 0.043])
        Right.
    """
    keys = {row["exercise"]: row for row in layout.rows("exercises.csv")}
    check_choice("exercise", exercise, keys)
    key, shell = keys[exercise], get_ipython()
    try:
        given = answer()
    except Exception as error:
        if not isinstance(error.__cause__ or error, NotImplementedError):  # `locate` wraps a class's error
            raise
        print("Not done yet: put your code in place of the `raise`, and run this cell again.")
        return
    needed = dict(each.split("=") for each in key["parameters"].split())
    now = shell.user_ns if shell else {}
    if changed := [f"{n} = {v}" for n, v in needed.items() if n in now and now[n] != json.loads(v)]:
        print(f"You have {_shown(given)}. The check knows the answer only for {' and '.join(changed)}.")
    elif agrees(given, json.loads(key["answer"]), float(key["within"])):
        print("Right.")
    else:
        print(f"Not right yet: you have {_shown(given)}. {key['hint']}")
