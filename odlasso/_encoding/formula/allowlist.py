"""Whether a formula that came in a saved model may be run without the user's word for it."""

import ast

import numpy as np

from odlasso._encoding.formula.terms import Terms
from odlasso._errors import OdlassoError

_OF_NUMPY = {"where", "clip", "round", "isin", "select", "digitize", "pi", "e", "inf"}
_CONTRASTS = {"treatment", "SAS", "sum", "helmert", "diff", "poly", "custom"}
_PLAIN = (
    *(ast.Expression, ast.Name, ast.Constant, ast.List, ast.Tuple, ast.Dict, ast.Call, ast.keyword),
    *(ast.BinOp, ast.UnaryOp, ast.BoolOp, ast.Compare),
    *(ast.operator, ast.unaryop, ast.boolop, ast.cmpop, ast.Load),
)


def refuse_unlisted(terms: Terms) -> None:
    """``Terms`` admits no names but columns and transforms, so only attributes lead further."""
    for code in terms.codes:
        if not all(map(_is_plain, ast.walk(ast.parse(code, mode="eval")))):
            raise OdlassoError(
                f"the saved model's formula has {terms.shown(code)[:200]!r}, which is more than "
                "arithmetic and could run any code. If you trust its source, open it with "
                "trusted=True (--trusted)"
            )


def _is_plain(node: ast.AST) -> bool:
    if not isinstance(node, ast.Attribute):
        return isinstance(node, _PLAIN)
    owner = node.value.id if isinstance(node.value, ast.Name) else None
    if owner == "np":
        return node.attr in _OF_NUMPY or isinstance(vars(np).get(node.attr), np.ufunc)
    return owner == "contr" and node.attr in _CONTRASTS
