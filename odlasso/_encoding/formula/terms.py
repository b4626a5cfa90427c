"""A formula's terms, with the columns under names that Python accepts."""

# mypy: disable-error-code="import-untyped"

import ast
import functools
import re
from collections.abc import Callable, Sequence
from typing import Any

from formulaic import Formula, SimpleFormula
from formulaic.errors import FormulaicError
from formulaic.parser.types import Factor, Term
from formulaic.transforms import TRANSFORMS

from odlasso._columns.names import find, matching
from odlasso._encoding.coding import ALIAS
from odlasso._encoding.formula.meaning import as_meant, remedy_for
from odlasso._encoding.selection import no_response
from odlasso._errors import OdlassoError

_QUOTED = re.compile(r"`([^`]*)`")
_BUILTINS = {"abs", "float", "int", "str", "bool", "round"}


class Terms:
    """Aliases let a column be called ``pm2.5``, ``C`` or ``scale``, in any letter case.

    ``others`` gives the columns that ``.`` stands for, given those of the response. With
    ``may_be_absent``, a column that is not among the ``names`` joins them.
    """

    def __init__(
        self,
        formula: str,
        target: str | None,
        names: Sequence[str],
        others: Callable[[list[str]], list[str]],
        *,
        may_be_absent: bool = False,
    ) -> None:
        self.text, self.target, self.names = formula, target, tuple(names)
        self.others: tuple[str, ...] = ()
        self._may_be_absent = False
        self._positions = {name: index for index, name in enumerate(names)}
        self.columns: dict[str, str] = {}  # by alias
        self.as_factors: set[str] = set()  # the columns that stand alone in C()
        self.learnt_from: dict[str, None] = {}  # the arguments of center, bs and the like
        self.stateful: set[str] = set()

        left, right = _sides(formula, [])
        self.response = self._response(left, target)
        self.response_columns, self._may_be_absent = list(self.columns.values()), may_be_absent
        if has_dot(formula):
            self.others = tuple(others(self.response_columns))
            right = _sides(formula, list(self.others))[1]
        terms = [Term(map(self._factor, term.factors)) for term in right if term != "1"]
        self.right = SimpleFormula([Term([Factor("1", eval_method="literal")]), *terms])
        factors = (factor for term in terms for factor in term.factors)
        self.factors = list(
            dict.fromkeys(f.expr for f in factors if f.eval_method.value != "literal")
        )
        if self.response in self.factors:
            raise OdlassoError(f"--formula has {self.shown(self.response)!r} on both sides")
        self.codes = {self.response, *self.factors, *self.learnt_from}

    @property
    def plain_response(self) -> str | None:
        """The column that is the response as it stands, if one is."""
        return self.columns.get(self.response)

    def shown(self, text: str) -> str:
        """Text with the columns' own names again."""
        return ALIAS.sub(lambda alias: self.names[int(alias[1])], text)

    def columns_in(self, expressions: Sequence[str]) -> dict[str, str]:
        aliases = (alias[0] for alias in ALIAS.finditer(" ".join(expressions)))
        return {alias: self.columns[alias] for alias in aliases}

    def is_only_a_factor(self, name: str) -> bool:
        """Whether the column is used in no way but as ``C(name)``."""
        alias = f"_column{self._positions[name]}_"
        return all(code == f"C({alias})" for code in self.codes if alias in code)

    def computes_with(self, name: str) -> bool:
        """Whether the column is used in any way but alone, in ``C()``, or against text."""
        alias = f"_column{self._positions[name]}_"
        as_text = re.compile(rf"C\({alias}[,)]|{alias}( [=!]= |\.isin\(\[)['\"]")
        return any(code != alias and alias in as_text.sub("", code) for code in self.codes)

    def takes_numbers_of(self, category: str) -> bool:
        """For a category of numerals, which cannot be both numbers and levels."""
        if self.computes_with(category) and f"_column{self._positions[category]}_" in self.factors:
            raise OdlassoError(
                f"--formula computes with the category {category!r}, so where it stands alone, "
                f"write C({category}) for its levels or I({category}) for one slope"
            )
        return self.computes_with(category)

    def ranks(self, name: str) -> bool:
        alias = f"_column{self._positions[name]}_"
        return any(re.search(rf"{alias} [<>]|[<>]=? {alias}", code) for code in self.codes)

    def _response(self, left: Sequence[Term] | None, target: str | None) -> str:
        if not left:
            if target is None:
                raise no_response(self.names)
            return self._alias(target)
        if len(left) > 1 or len(left[0].factors) > 1:
            raise OdlassoError(
                "--formula needs one response left of ~, or several with only + between them; "
                "write arithmetic as I(a + b) or I(a / b)"
            )
        response: str = self._factor(left[0].factors[0]).expr
        if target is not None and target not in self.columns.values():
            raise OdlassoError(
                f"--response is {target!r} but --formula has the response "
                f"{self.shown(response)!r}; give only one. To choose coefficients, use --infer."
            )
        return response

    def _alias(self, wanted: str) -> str:
        if (
            self._may_be_absent
            and wanted not in self._positions
            and not matching(wanted, self.names)
        ):
            self._positions[wanted], self.names = len(self.names), (*self.names, wanted)
        name = wanted if wanted in self._positions else find(wanted, self.names, "--formula")
        alias = f"_column{self._positions[name]}_"
        self.columns[alias] = name
        return alias

    def _factor(self, factor: Factor) -> Factor:
        if factor.eval_method.value == "literal":
            return factor
        if factor.eval_method.value == "lookup":
            return Factor(self._alias(factor.expr), eval_method="lookup")
        code = _QUOTED.sub(lambda quoted: self._alias(quoted[1]), factor.expr)
        tree = self._renamed(ast.parse(code, mode="eval").body)
        expression = ast.unparse(tree)
        for call in ast.walk(tree):
            if not isinstance(call, ast.Call) or not call.args:
                continue
            argument = ast.unparse(call.args[0])
            if ast.unparse(call.func) == "C" and argument in self.columns:
                self.as_factors.add(self.columns[argument])
            if _is_stateful(call):
                self.stateful.add(expression)
                if not any(map(_is_stateful, ast.walk(call.args[0]))):
                    self.learnt_from[argument] = None
        return Factor(expression, eval_method="python")

    def _is_column(self, dotted: str, is_function: bool) -> bool:
        """Whether a name such as after.price is a column's, and no attribute of one."""
        if matching(dotted, self.names):
            return True
        first, *_ = steps = dotted.split(".")
        is_name = all(step.isidentifier() for step in steps) and first not in ("np", "contr")
        has_owner = any(matching(".".join(steps[:end]), self.names) for end in range(1, len(steps)))
        return self._may_be_absent and is_name and not (is_function or has_owner)

    def _renamed(self, node: Any, *, is_function: bool = False) -> Any:
        """The tree with an alias for each name that is a column's."""
        if isinstance(node, ast.Call) and ast.unparse(node.func) == "Q" and node.args:
            return ast.Name(self._alias(str(getattr(node.args[0], "value", ""))))
        if isinstance(node, ast.Attribute) and self._is_column(ast.unparse(node), is_function):
            return ast.Name(self._alias(ast.unparse(node)))
        if isinstance(node, ast.Name):
            if node.id in self.columns:
                return node
            provided = node.id in TRANSFORMS or node.id in _BUILTINS
            if provided and (is_function or not matching(node.id, self.names)):
                return node
            if is_function and not matching(node.id, self.names):
                find(node.id, sorted(TRANSFORMS), "--formula", "function")
                return node
            return ast.Name(self._alias(node.id))
        for field, value in ast.iter_fields(node):
            if isinstance(value, list):
                value[:] = [self._renamed(v) if isinstance(v, ast.AST) else v for v in value]
            elif isinstance(value, ast.AST):
                is_module = isinstance(value, ast.Name) and value.id in ("np", "contr")
                if not (is_module and isinstance(node, ast.Attribute)):
                    setattr(node, field, self._renamed(value, is_function=field == "func"))
        return node


def _is_stateful(node: ast.AST) -> bool:
    function = TRANSFORMS.get(ast.unparse(node.func)) if isinstance(node, ast.Call) else None
    return hasattr(function, "__is_stateful_transform__")


def check_syntax(formula: str) -> bool:
    """Raise unless it can be parsed. Returns whether it has a response."""
    return bool(_sides(as_meant(formula), ["_any_"])[0])


@functools.lru_cache(maxsize=256)
def has_dot(formula: str) -> bool:
    """Whether it takes all other columns too."""
    return _sides(formula, ["_any_"])[1] != _sides(formula, [])[1]


def _refuse_foreign_functions(formula: str) -> None:
    unquoted = re.sub(r"""`[^`]*`|'[^']*'|"[^"]*\"""", "", formula)
    for function in re.findall(r"(?<![\w.)\]])([a-z.]+)\(", unquoted):
        if remedy := remedy_for(function):
            raise OdlassoError(f"--formula has no function {function}(); {remedy}")


def _sides(formula: str, available: list[str]) -> tuple[list[Term] | None, list[Term]]:
    _refuse_foreign_functions(formula)
    try:
        parsed: Any = Formula(formula, _context={"__formulaic_variables_available__": available})
    except (FormulaicError, SyntaxError, ValueError) as error:
        cause = str(error).split("\n")[0].rstrip(".")
        raise OdlassoError(
            f"cannot read --formula: {cause}. A name with spaces or signs goes in backticks, "
            "as in np.log(`pm2.5`), and arithmetic in I(), as in I(x / 100)."
        ) from None
    if isinstance(parsed, SimpleFormula):
        return None, list(parsed)
    left, right = getattr(parsed, "lhs", None), getattr(parsed, "rhs", None)
    if not isinstance(left, SimpleFormula) or not isinstance(right, SimpleFormula):
        raise OdlassoError("--formula must have the form 'response ~ terms | ids'")
    return list(left), list(right)
