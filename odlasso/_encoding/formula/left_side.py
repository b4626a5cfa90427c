"""The responses that a formula lists left of its tilde."""

# mypy: disable-error-code="import-untyped"

import functools
import itertools

from formulaic.errors import FormulaicError
from formulaic.parser.algos.tokenize import tokenize
from formulaic.parser.types import Token

from odlasso._encoding.formula.meaning import as_meant
from odlasso._encoding.formula.terms import Terms

# It stands in for a response, since only the right side may name columns that are yet to come.
_NO_COLUMN = "(response)"


def parted(formula: str) -> tuple[list[str], str]:
    """The responses as they were typed and the right side; or none, if there are not several.

    Any other operator makes the left side arithmetic.

    >>> parted("visit + np.log(`a b` + 1) ~ arm * x")
    (['visit', 'np.log(`a b` + 1)'], 'arm * x')
    >>> parted("a + b - c ~ x")[0]
    []
    """
    try:
        tokens = list(tokenize(formula))
    except (FormulaicError, SyntaxError, ValueError):
        return [], formula
    signs = [of.token if of.kind is Token.Kind.OPERATOR else "" for of in tokens]
    tilde = next((at for at, sign in enumerate(signs) if sign.startswith("~")), 0)
    operands = tokens[:tilde:2]
    if (
        tilde % 2 == 0
        or set(signs[1:tilde:2]) != {"+"}
        or any(of.kind not in (Token.Kind.NAME, Token.Kind.PYTHON) for of in operands)
        or len({of.token for of in operands}) < 2
    ):
        return [], formula
    cuts = [-1, *(of.source_start for of in tokens[1 : tilde + 1 : 2])]
    responses = [formula[cut + 1 : end].strip() for cut, end in itertools.pairwise(cuts)]
    return responses, formula[cuts[-1] + 1 :].strip()


def name_of(response: str) -> str:
    """As a result spells it.

    >>> name_of("`pm2.5`"), name_of("I(a/b)")
    ('pm2.5', 'I(a / b)')
    """
    terms = _terms(response, ())
    return terms.shown(terms.factors[0])


@functools.lru_cache(maxsize=256)
def inputs_of(text: str, names: tuple[str, ...] = ()) -> tuple[str, ...]:
    """The columns that these terms name, spelt as in ``names`` if they are among them."""
    return tuple(_terms(text, names).columns.values())[1:]


def _terms(text: str, names: tuple[str, ...]) -> Terms:
    formula = as_meant(f"`{_NO_COLUMN}` ~ {text}")
    return Terms(formula, None, [_NO_COLUMN, *names], lambda _: [], may_be_absent=True)
