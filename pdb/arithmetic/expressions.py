"""The text in which symbolic probabilities are stored. It is parsed here, and never evaluated.

sum     = product {("+" | "-") product}
product = signed {("*" | "/") signed}
signed  = "-" signed | atom [("^" | "**") signed]
atom    = number | "(" sum ")" | function "(" [sum {"," sum}] ")" | symbol
symbol  = (name | `any text`) ["[" ["~"] assumption {"," ["~"] assumption} "]"]
"""

import re
from collections.abc import Callable
from decimal import Decimal
from typing import Any

import sympy
from sympy.core.assumptions import _assume_defined
from sympy.printing.str import StrPrinter

from ..errors import DataError

_NAME = r"[^\W\d]\w*"
_DECIMAL = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]{1,4})?"
_TOKEN = re.compile(rf"{_DECIMAL}|{_NAME}|`(?:[^`]|``)*`|\*\*|\S")
_FUNCTIONS: dict[str, Callable[..., Any]] = {
    "pi": lambda: sympy.pi,
    **{
        name: getattr(sympy, name)
        for name in ("exp", "log", "sqrt", "sin", "cos", "tan", "atan", "tanh", "erf", "erfc")
    },
    **{name: getattr(sympy, name) for name in ("Abs", "Min", "Max")},
}
# People write these where they have no number. To be a symbol, such a word needs backticks.
_NOT_SYMBOLS = re.compile(
    r"n/?a|n/d|nan|nat|null|none|nil|inf|infinity|missing|unknown|undefined|error|tbd"
    r"|true|false|yes|no|maybe|high|medium|low|likely|unlikely|certain",
    re.IGNORECASE,
)
_MAX_DEPTH = 50
_MAX_LENGTH = 100_000
_MAX_BITS = 100_000  # of a power
_MAX_TOTAL_BITS = 1_000_000  # of all numbers and powers, since SymPy multiplies them out at once
_MAX_ROOT_BITS = 1200  # of a number under a root, which SymPy factors
_MAX_ARGUMENTS = 32  # Min and Max compare each with all the others


def parse(text: str) -> Any:
    """The expression that a text stands for.

    >>> parse("1 - q[positive]^2").free_symbols == {sympy.Symbol("q", positive=True)}
    True
    """
    if _NOT_SYMBOLS.fullmatch(text.strip()):
        raise DataError(f"if it is the name of a symbol, write `{text.strip()}`")
    if len(text) > _MAX_LENGTH:
        raise DataError(f"it is longer than {_MAX_LENGTH} characters")
    parser = _Parser(text)
    try:
        value = parser.sum(0)
    except (TypeError, ValueError, ArithmeticError) as error:
        raise DataError(str(error).strip()) from None
    parser.expect("")
    if value.has(sympy.nan, sympy.zoo, sympy.oo):
        raise DataError("it has no finite value")
    return value


def to_text(expression: Any) -> str:
    """The text that `parse` turns back into this expression, its floats made exact."""
    text = str(_Printer().doprint(expression))
    if _NOT_SYMBOLS.fullmatch(text) and not expression.is_Symbol:
        text = f"({text})"
    if parse(text).free_symbols != expression.free_symbols:
        raise DataError("only plain symbols can be stored")
    return text


class _Printer(StrPrinter):  # type: ignore[misc]
    def _print_Symbol(self, symbol: Any) -> str:
        name: str = symbol.name
        if not re.fullmatch(_NAME, name) or _NOT_SYMBOLS.fullmatch(name):
            name = "`" + name.replace("`", "``") + "`"
        given = sorted(symbol._assumptions_orig.items() - {("commutative", True)})
        facts = ", ".join(fact if holds else f"~{fact}" for fact, holds in given)
        return f"{name}[{facts}]" if facts else name

    def _print_Float(self, number: Any) -> str:
        return repr(float(number))

    def _print_Pi(self, _: Any) -> str:
        return "pi()"

    def _print_Exp1(self, _: Any) -> str:
        return "exp(1)"


class _Parser:
    def __init__(self, text: str) -> None:
        self._tokens = ["", *reversed(_TOKEN.findall(text))]
        self._bits = 0

    def sum(self, depth: int) -> Any:
        terms = [self._product(depth)]
        while sign := self._take("+", "-"):
            term = self._product(depth)
            terms.append(term if sign == "+" else -term)
        return sympy.Add(*terms)

    def expect(self, token: str) -> None:
        if self._tokens[-1] != token:
            raise self._unexpected()
        self._tokens.pop()

    def _product(self, depth: int) -> Any:
        factors = [self._signed(depth)]
        while operator := self._take("*", "/"):
            factor = self._signed(depth)
            factors.append(factor if operator == "*" else 1 / factor)
        return sympy.Mul(*factors)

    def _signed(self, depth: int) -> Any:
        if depth > _MAX_DEPTH:
            raise DataError(f"it is nested more than {_MAX_DEPTH} deep")
        if self._take("-"):
            return -self._signed(depth + 1)
        base = self._atom(depth + 1)
        return self._power(base, self._signed(depth + 1)) if self._take("^", "**") else base

    def _atom(self, depth: int) -> Any:
        if self._take("("):
            value = self.sum(depth)
            self.expect(")")
            return value
        if re.fullmatch(_DECIMAL, self._tokens[-1]):
            number = sympy.Rational(*Decimal(self._tokens.pop()).as_integer_ratio())
            self._spend(_bits(number))
            return number
        if not re.fullmatch(rf"{_NAME}|`.+`", self._tokens[-1], re.DOTALL):
            raise self._unexpected()
        name = self._tokens.pop()
        if self._take("("):
            return self._call(name, depth)
        name = name[1:-1].replace("``", "`") if name.startswith("`") else name
        return sympy.Symbol(name, **(self._assumptions() if self._take("[") else {}))

    def _call(self, name: str, depth: int) -> Any:
        if name not in _FUNCTIONS:
            raise DataError(f"{name} is not one of the functions {', '.join(_FUNCTIONS)}")
        arguments: list[Any] = []
        while not self._take(")"):
            if arguments:
                self.expect(",")
            arguments.append(self.sum(depth))
        if len(arguments) > (1 if name in ("exp", "sqrt") else _MAX_ARGUMENTS):
            raise DataError(f"{name} has too many arguments")
        if name == "exp" and arguments:
            return self._power(sympy.E, arguments[0])
        if name == "sqrt" and arguments:
            return self._power(arguments[0], sympy.S.Half)
        return _FUNCTIONS[name](*arguments)

    def _power(self, base: Any, exponent: Any) -> Any:
        """9^9^9 must be stopped before SymPy sees it."""
        sizes = [abs(n) for n in exponent.atoms(sympy.Rational)]
        if exponent.is_number:
            sizes.append(abs(exponent.evalf()))
        bits = _bits(base) * max(sizes, default=1)
        is_root = exponent.is_Rational and not exponent.is_Integer
        if bits > _MAX_BITS or (is_root and (_bits(base) > _MAX_ROOT_BITS or _bits(exponent) > 64)):
            raise DataError("a power is too large")
        self._spend(int(bits))
        return base**exponent

    def _spend(self, bits: int) -> None:
        self._bits += bits
        if self._bits > _MAX_TOTAL_BITS:
            raise DataError("its numbers have too many digits")

    def _assumptions(self) -> dict[str, bool]:
        facts: dict[str, bool] = {}
        while not facts or self._take(","):
            holds = not self._take("~")
            if self._tokens[-1] not in _assume_defined:
                raise self._unexpected()
            facts[self._tokens.pop()] = holds
        self.expect("]")
        return facts

    def _take(self, *tokens: str) -> str | None:
        return self._tokens.pop() if self._tokens[-1] in tokens else None

    def _unexpected(self) -> DataError:
        token = self._tokens[-1]
        return DataError(f"{token!r} is out of place" if token else "it ends too soon")


def _bits(value: Any) -> int:
    """The size of the largest numerator or denominator in an expression."""
    sizes: list[int] = [max(abs(n.p), n.q).bit_length() for n in value.atoms(sympy.Rational)]
    return max(sizes, default=1)
