"""A user's method may be a function, or an object that has one."""

from collections.abc import Callable
from typing import Any


def function_of(given: object, role: str, name: str, parameters: str) -> Callable[..., Any]:
    """The method `name` of what is given for a `role`, or else that itself."""
    if isinstance(given, type):
        raise TypeError(f"give an object, {given.__name__}(), and not its class")
    function = getattr(given, name, given)
    if not callable(function):
        kind = type(function).__name__
        raise TypeError(f"a {role} is a function or has {name}({parameters}), and a {kind} is neither")
    return function
