"""The terms that a treatment and its segments add to a formula, and their place in a coding."""

import re
from collections.abc import Sequence
from typing import TYPE_CHECKING

from odlasso._encoding.coding import ALIAS, Coding, Experiment
from odlasso._encoding.selection import Named
from odlasso._errors import OdlassoError

if TYPE_CHECKING:
    from odlasso._encoding.formula.terms import Terms

_NUMERAL = re.compile(r"-?\d+(\.\d+)?")
# More levels are an id or an amount, whose effects would take minutes and tell nothing.
_MOST_SEGMENTS = 500


def formula_of(named: Named) -> str:
    """For a user who gave none. Any other column may be an outcome, so none is a covariate."""
    return f"`{named.treatment}`"


def missing_terms(terms: "Terms", named: Named) -> list[str]:
    """The treatment, each segment and their products, where the formula lacks them."""
    assert named.treatment
    arm = _category_of(terms, named.treatment)
    for code in (code for code in terms.codes if code != arm):
        if named.treatment in terms.columns_in([code]).values():
            raise OdlassoError(
                f"--formula also uses the treatment inside {terms.shown(code)!r}, so its effect "
                "cannot be isolated; write the treatment in one way throughout, as "
                f"{named.treatment} or as C({named.treatment})"
            )
    spelt = {arm or "": _spelt(terms, arm, named.treatment)}
    wanted = [[arm or ""]]
    for name in named.segments:
        code = _category_of(terms, name)
        spelt[code or name] = _spelt(terms, code, name)
        wanted += [[code or name], [arm or "", code or name]]
    present = [{factor.expr for factor in term.factors} for term in terms.right]
    return [":".join(map(spelt.__getitem__, of)) for of in wanted if set(of) not in present]


def experiment_in(coding: Coding, terms: "Terms", named: Named) -> Experiment:
    assert named.treatment
    arm, *segments = (
        _category_of(terms, name) or "" for name in (named.treatment, *named.segments)
    )
    place = terms.factors.index(arm)
    if not any(of.levels for of in coding.factors if of.code == arm):
        raise OdlassoError(
            f"the treatment {named.treatment!r} has no value in the first window, so there is no "
            "control; leave out the rows from before the experiment"
        )
    if any(of.contrasts for block in coding.blocks for of in block.parts if of.factor == place):
        raise OdlassoError(
            f"the treatment needs a reference level, which {terms.shown(arm)} lacks; leave out its "
            "contrasts"
        )
    for factor in (of for of in coding.factors if of.code in segments):
        if (count := len(factor.levels or ())) > _MOST_SEGMENTS:
            raise OdlassoError(
                f"the segment {factor.name!r} has {count:,} levels, and may have at most "
                f"{_MOST_SEGMENTS}; group its values into ranges first"
            )
    return Experiment(arm, tuple(segments))


def is_called_control(arm: str) -> bool:
    return arm.lower() == "control"


def with_control(coding: Coding, treatment: str, wanted: dict[str, str]) -> dict[str, str]:
    """The references. The treatment's is by default an arm called control, or the least number."""
    (factor,) = (of for of in coding.factors if of.code == treatment)
    levels = list(factor.levels or ())
    controls = list(filter(is_called_control, levels))
    if levels == sorted(levels) and all(map(_NUMERAL.fullmatch, levels)):
        controls = sorted(levels, key=float)
    is_open = "reatment(" not in factor.code and "levels=" not in factor.code
    return {factor.name: controls[0]} | wanted if controls and is_open else wanted


def names_in(coding: Coding) -> tuple[str | None, Sequence[str]]:
    """The columns of the treatment and of the segments."""
    if (experiment := coding.experiment) is None:
        return None, ()
    arm, *segments = (coding.inputs(of)[0] for of in (experiment.treatment, *experiment.segments))
    return arm, segments


def _category_of(terms: "Terms", column: str) -> str | None:
    """The code of the first factor that is this column's levels."""
    for code in terms.factors:
        alone = re.fullmatch(rf"{ALIAS.pattern}|C\({ALIAS.pattern}(?:,.*)?\)", code)
        if alone and terms.names[int(alone[1] or alone[2])] == column:
            return str(code)
    return None


def _spelt(terms: "Terms", code: str | None, column: str) -> str:
    if code:
        return ALIAS.sub(lambda alias: _quoted(terms.names[int(alias[1])]), code)
    is_numbers = column in terms.columns.values()
    return f"C({_quoted(column)})" if is_numbers else _quoted(column)


def _quoted(name: str) -> str:
    return f"`{name}`"
