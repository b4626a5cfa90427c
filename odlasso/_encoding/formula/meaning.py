"""Where a formula's operators would not do what their writer meant.

Outside ``I()`` they work on sets of terms, so x**2 is x, and a - b is a.
"""

# mypy: disable-error-code="import-untyped"

import contextlib
import functools
import re
from collections.abc import Callable, Iterator
from typing import Any

from formulaic import Formula
from formulaic.errors import FormulaicError
from formulaic.parser import DefaultFormulaParser
from formulaic.parser.algos.tokenize import tokenize
from formulaic.parser.types import ASTNode, Token

from odlasso._columns.absorbed_terms import parted_at_bar

_POWERS = ("**", "^")
_PARSE_ERRORS = (FormulaicError, SyntaxError, ValueError)
# What to do in place of these functions of R and of other packages.
_REMEDIES = {
    "offset": "give its column as --offset, or as --exposure if its logarithm is meant (in Python, "
    "offset=)",
    "cbind": "make the response the share, as in I(a / (a + b)), and give a column of the trials "
    "as --weight (in Python, sample_weight=)",
    "factor": "write C(x)",
    "as.factor": "write C(x)",
    "relevel": "choose the level with --reference (in Python, reference=)",
    "ns": "write cr(x, df=4)",
    "s": "write cr(x, df=4)",
}


def as_meant(formula: str, is_category: Callable[[str], bool] = lambda _: False) -> str:
    """Without any absorbed ids, and with I() around arithmetic that can mean nothing else.

    >>> as_meant("after - before ~ x + x^2 + (a + b)**2")
    'I(`after` - `before`) ~ x + I(`x`**2) + (a + b)**2'
    """
    formula, _ = parted_at_bar(formula)
    try:
        tokens = list(tokenize(formula))
    except _PARSE_ERRORS:
        return formula
    tilde = next((at for at, of in enumerate(tokens) if _is_operator(of) and "~" in of.token), -1)
    text, right = formula, tokens[tilde + 1 :]
    for base, sign, power in reversed(list(zip(right, right[1:], right[2:], strict=False))):
        is_power = _is_operator(sign) and sign.token in _POWERS and power.kind is Token.Kind.VALUE
        is_single = base.kind in (Token.Kind.NAME, Token.Kind.PYTHON)
        if is_power and is_single and not (base.token.startswith("C(") or is_category(base.token)):
            square = f"I({_as_python(base)}**{power.token})"
            text = text[: base.source_start] + square + text[power.source_end + 1 :]
    if tilde > 0 and any(map(_is_operator, left := tokens[:tilde])):
        end = formula.index("~", tokens[tilde].source_start)
        if _is_one_term_at_most(formula[:end]):
            text = f"I({' '.join(map(_as_python, left))}) {text[end:]}"
    return text


def remedy_for(function: str) -> str | None:
    return _REMEDIES.get(function)


@functools.lru_cache(maxsize=256)
def cautions(formula: str, names: tuple[str, ...], categories: frozenset[str]) -> tuple[str, ...]:
    """What was typed and is not in the model. ``names`` are the columns that there are."""
    context = {
        "__formulaic_variables_available__": list(names),
        "__formulaic_variables_used_lhs__": [],
    }
    tree, found = DefaultFormulaParser().get_ast(formula, context=dict(context)), []

    def terms_of(node: Any) -> list[set[str]]:
        terms = node.to_terms(context=context) if isinstance(node, ASTNode) else node.to_terms()
        return [{factor.expr for factor in term.factors} for term in terms]

    if isinstance(tree, ASTNode) and tree.operator.symbol == "~":
        *left, tree = tree.args
        if left and isinstance(left[0], ASTNode):
            found.append("the left side is read as one column; write arithmetic as I(a - b)")
    if {"1"} not in terms_of(tree):
        found.append(
            "the intercept cannot be removed, so the model still has one, and each category keeps "
            "a reference level"
        )
    for node in _binary_nodes(tree):
        if (symbol := node.operator.symbol) in ("-", ":", "*", "/", *_POWERS):
            found += _vanished(symbol, terms_of(node.args[0]), terms_of(node.args[1]), categories)
    return tuple(dict.fromkeys(found))


def _vanished(
    symbol: str, left: list[set[str]], right: list[set[str]], categories: frozenset[str]
) -> Iterator[str]:
    def is_number(factor: str) -> bool:
        return factor not in categories and not re.fullmatch(r"C\(.*|[\d.]+", factor)

    if symbol == "-":
        for name in (":".join(sorted(of)) for of in right if of not in left and of != {"1"}):
            yield (
                f"'- {name}' has no effect, because a minus removes a term and there is no such "
                f"term; write a difference as I(a - {name})"
            )
    elif symbol in _POWERS:
        if len(left) == 1 and all(map(is_number, left[0])):
            name = "*".join(sorted(left[0]))
            yield (
                f"the power of {name!r} is not in the model, because a formula reads ** and ^ as "
                "interactions; write the whole power inside I(), as in I(x**2) or I((x - 1)**2)"
            )
    elif left and right:
        for name in filter(is_number, sorted(set.intersection(*left, *right))):
            yield (
                f"the product of {name!r} with itself is not in the model; write it as I({name}**2)"
            )


def _binary_nodes(tree: Any) -> Iterator[Any]:
    """Without recursion, for a sum may have thousands of terms."""
    waiting = [tree]
    while waiting:
        if isinstance(node := waiting.pop(), ASTNode):
            waiting += node.args
            if len(node.args) == 2:
                yield node


def _is_operator(token: Any) -> bool:
    return token.kind is Token.Kind.OPERATOR


def _is_one_term_at_most(left: str) -> bool:
    """With more, the formula is refused."""
    with contextlib.suppress(*_PARSE_ERRORS):
        sides: Any = Formula(f"{left} ~ 1")
        return sum(len(term.factors) for term in sides.lhs) <= 1
    # Such as y**0.5, which as a set of terms is nothing.
    return True


def _as_python(token: Any) -> str:
    """A token's own text, which lacks any backticks or braces that it had."""
    if token.kind is Token.Kind.NAME:
        return f"`{token.token}`"
    if token.kind is Token.Kind.PYTHON:
        return f"({token.token})"
    return str({"^": "**", ":": "*"}.get(token.token, token.token))
