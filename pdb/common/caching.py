"""Remembers a method's results for as long as its object lives."""

from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast

Method = TypeVar("Method", bound=Callable[..., Any])

_UNKNOWN = object()


def cached_method(method: Method) -> Method:
    """Arguments must be positional.

    `functools.cache` would keep the object for good. Around a bound method it would make a cycle,
    so that large arrays wait for the garbage collector.
    """
    attribute = f"_results_of_{method.__name__}"

    @wraps(method)
    def cached(self: object, *arguments: object) -> object:
        results = getattr(self, attribute, None)
        if results is None:
            setattr(self, attribute, results := {})
        result = results.get(arguments, _UNKNOWN)
        if result is _UNKNOWN:
            result = results[arguments] = method(self, *arguments)
        return result

    return cast(Method, cached)
