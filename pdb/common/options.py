"""How a query is to be answered."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any, Literal, get_args

from ..errors import QueryError, did_you_mean

Method = Literal["auto", "lifted", "dldd", "fbdd", "approx"]
Numbers = Literal["float", "rational", "symbolic"]

_DEFAULT_EPSILON = 0.01

# Told what is being done and, where known, which fraction of it is finished.
Progress = Callable[[str, float | None], None]


@dataclass(frozen=True)
class Options:
    method: Method = "auto"
    numbers: Numbers = "float"
    epsilon: float | None = None
    delta: float = 0.01
    timeout: float | None = 60
    seed: int | None = None
    # Answers that are certainly outside the `top` most probable, or certainly less probable
    # than `threshold`, will be discarded, so a route need not finish or return them.
    top: int | None = None
    threshold: float | None = None
    progress: Progress | None = None

    def __post_init__(self) -> None:
        require_choice("method", self.method, get_args(Method))
        require_choice("numbers", self.numbers, get_args(Numbers))
        self._require("delta", Real, lambda x: 0 < x < 1, "a number between 0 and 1")
        if self.epsilon is not None:
            self._require("epsilon", Real, lambda x: 0 < x < 1, "a number between 0 and 1")
        if self.timeout is not None:
            self._require("timeout", Real, lambda x: x > 0, "a positive number of seconds")
        if self.top is not None:
            self._require("top", Integral, lambda x: x > 0, "a positive whole number")
        if self.seed is not None:
            self._require("seed", Integral, lambda x: 0 <= x < 2**64, "an integer in [0, 2**64)")
        if self.timeout == math.inf:
            object.__setattr__(self, "timeout", None)
        if self.numbers != "float" and (self.epsilon is not None or self.method == "approx"):
            asked = "epsilon" if self.epsilon is not None else 'method="approx"'
            raise QueryError(f'{asked} cannot be combined with numbers="{self.numbers}".')

    @property
    def tolerance(self) -> float:
        """The relative error that the caller accepts; 0 asks for exact answers."""
        return self.epsilon or (_DEFAULT_EPSILON if self.method == "approx" else 0.0)

    def _require(self, name: str, kind: Any, fits: Callable[[Any], bool], wanted: str) -> None:
        value = getattr(self, name)
        if isinstance(value, bool) or not isinstance(value, kind) or not fits(value):
            raise QueryError(f"{name} must be {wanted}, not {value!r}.")
        object.__setattr__(self, name, int(value) if kind is Integral else float(value))


def require_choice(name: str, value: object, choices: tuple[str, ...]) -> None:
    if value not in choices:
        listed = ", ".join(f'"{choice}"' for choice in choices)
        hint = did_you_mean(str(value), choices)
        raise QueryError(f"{name} must be one of {listed}, not {value!r}.{hint}")
