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
    """All that a caller can ask for. It is checked once, and travels whole to every stage."""

    method: Method = "auto"
    numbers: Numbers = "float"
    epsilon: float | None = None
    margin: float | None = None
    delta: float = 0.01
    timeout: float | None = 60
    deadline: float | None = None
    seed: int | None = None
    # Answers that are certainly outside the `top` most probable, or certainly less probable
    # than `threshold`, will be discarded, so a route need not finish or return them.
    top: int | None = None
    threshold: float | None = None
    # Whether an answer that no sample has shown is wanted too, for its upper bound.
    keeps_unseen: bool = False
    progress: Progress | None = None

    def __post_init__(self) -> None:
        require_choice("method", self.method, get_args(Method))
        require_choice("numbers", self.numbers, get_args(Numbers))
        self._require("delta", Real, lambda x: 0 < x < 1, "a number between 0 and 1")
        for name in ("epsilon", "margin"):
            if getattr(self, name) is not None:
                self._require(name, Real, lambda x: 0 < x < 1, "a number between 0 and 1")
        for name in ("timeout", "deadline"):
            if getattr(self, name) == math.inf:
                object.__setattr__(self, name, None)
            elif getattr(self, name) is not None:
                self._require(name, Real, lambda x: x > 0, "a positive number of seconds")
        if self.top is not None:
            self._require("top", Integral, lambda x: x > 0, "a positive whole number")
        if self.seed is not None:
            self._require("seed", Integral, lambda x: 0 <= x < 2**64, "an integer in [0, 2**64)")
        if self.numbers != "float" and self.accepts_error:
            asked = "epsilon" if self.epsilon else "margin" if self.margin else 'method="approx"'
            raise QueryError(f'{asked} cannot be combined with numbers="{self.numbers}".')

    @property
    def accepts_error(self) -> bool:
        return bool(self.epsilon or self.margin or self.method == "approx")

    @property
    def tolerance(self) -> float:
        """The relative error that the caller accepts, or 0 for none."""
        by_default = self.method == "approx" and self.margin is None
        return self.epsilon or (_DEFAULT_EPSILON if by_default else 0.0)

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
