"""Factors that have had nothing but gaps, and now have their first values.

They were 0 in all rows so far, so they join the model as a new level does.
"""

from collections.abc import Callable, Collection, Mapping

from msgspec.structs import replace

from odlasso._columns.cells import Missing
from odlasso._columns.feedback import Note
from odlasso._columns.profile import Profile
from odlasso._columns.readings import Conventions
from odlasso._columns.rows import OneWindow, Rows, gaps_in
from odlasso._columns.settings import ColumnSettings
from odlasso._encoding import plain, references
from odlasso._encoding.coding import Coding, Factor, Part
from odlasso._encoding.column_types import ColumnTypes, Route
from odlasso._encoding.gaps import lacking, with_gaps
from odlasso._encoding.selection import Named, unfit

# It gives a factor's part, with or without the column that the intercept stands for.
_PartOf = Callable[[int, bool], Part]


def typed(
    coding: Coding,
    profiles: Mapping[str, Profile],
    settings: ColumnSettings,
    route: Route,
    note: Note,
) -> Coding:
    """With a type for each unknown column that now has values, or without it if it is unfit."""
    names, terms = [column.name for column in coding.columns], None
    named = Named.among(names, settings, may_be_absent=True)
    if coding.formula:
        from odlasso._encoding.formula.expressions import Expressions

        terms = Expressions.of(coding.formula).terms
    conventions = Conventions.of(profiles.values(), None, None)
    types = ColumnTypes(route, named, terms, Missing(settings.na_values), conventions, note)
    columns = {column.name: column for column in coding.columns}
    others, left_out = set(terms.others if terms else ()), set()
    for name, profile in profiles.items():
        is_chosen = route is Route.FRAME or named.asks_for(name) or (terms and name not in others)
        if (
            profile.present
            and not is_chosen
            and (reason := unfit(profile, True, is_sample=True, is_sparse=True))
        ):
            note(f"Left out {name!r}: {reason}.")
            left_out.add(name)
            del columns[name]
        elif profile.present:
            columns[name] = replace(types.column(profile), exact=columns[name].exact)
    coding = _without(coding, left_out) if left_out else coding
    return replace(coding, columns=tuple(columns.values()))


def learnt(
    coding: Coding, rows: Rows, wanted: Mapping[str, str], orders: Mapping[str, Collection[str]]
) -> Coding:
    """With each pending factor that these rows have values of. ``wanted`` are the references."""
    found: dict[int, tuple[Factor, Part]] = {}
    for place, factor in enumerate(coding.factors):
        if not factor.pending or (gaps := lacking(rows, coding.inputs(factor.code))).all():
            continue
        if coding.formula:
            coding = _by_formula(coding, place, rows[~gaps])
            coding = references.with_references(coding, wanted, [place], is_whole=False)
        else:
            values = rows.columns[factor.code]
            seen = set(values[~gaps_in(values)].tolist()) if values.dtype == object else set()
            levels = plain.ordered(seen, tuple(orders.get(factor.code, ())))
            found[place] = plain.of_column(place, factor.code, levels)
    if not found:
        return coding
    return references.with_references(_with_columns(coding, found), wanted, found, is_whole=False)


def _with_columns(coding: Coding, found: Mapping[int, tuple[Factor, Part]]) -> Coding:
    """All in one pass, since one event may bring thousands."""
    factors = tuple(found[at][0] if at in found else of for at, of in enumerate(coding.factors))
    blocks = tuple(
        replace(
            block,
            parts=tuple(found[of.factor][1] if of.factor in found else of for of in block.parts),
        )
        for block in coding.blocks
    )
    codes = [factor.code for factor, _ in found.values()]
    return with_gaps(replace(coding, factors=factors, blocks=blocks), codes)


def _by_formula(coding: Coding, place: int, rows: Rows) -> Coding:
    from odlasso._encoding.formula.expressions import Expressions, saved
    from odlasso._encoding.formula_coding import LearntFactor
    from odlasso._encoding.formula_scan import Scan

    before = coding.formula
    assert before
    expressions, code = Expressions.of(before), coding.factors[place].code
    scan = Scan(expressions, [code], keeps_gaps=False)
    scan.run(OneWindow(rows), lambda _: None, lambda *_: None)
    with expressions.errors(repr(coding.shown(code))):
        own = LearntFactor(expressions, code, scan.witnesses[code])
        spans = own.spans_intercept
        coding = _with_parts(coding, place, lambda at, reduced: own.part(at, reduced and spans))
    formula = replace(before, constants=saved(expressions.constants))
    return _with_factor(replace(coding, formula=formula), place, own.factor())


def _with_parts(coding: Coding, place: int, part_of: _PartOf) -> Coding:
    """It loses a column wherever the model has the block's other factors without it."""
    margins = {frozenset(), *(frozenset(of.factor for of in b.parts) for b in coding.blocks)}
    blocks = []
    for block in coding.blocks:
        reduced = frozenset(of.factor for of in block.parts) - {place} in margins
        parts = (part_of(place, reduced) if of.factor == place else of for of in block.parts)
        blocks.append(replace(block, parts=tuple(parts)))
    return replace(coding, blocks=tuple(blocks))


def _with_factor(coding: Coding, place: int, factor: Factor) -> Coding:
    factors = (*coding.factors[:place], factor, *coding.factors[place + 1 :])
    return with_gaps(replace(coding, factors=factors), [factor.code])


def _without(coding: Coding, columns: set[str]) -> Coding:
    kept = [
        at for at, of in enumerate(coding.factors) if columns.isdisjoint(coding.inputs(of.code))
    ]
    moved = {old: new for new, old in enumerate(kept)}
    blocks = (
        replace(block, parts=tuple(replace(of, factor=moved[of.factor]) for of in block.parts))
        for block in coding.blocks
        if all(of.factor in moved for of in block.parts)
    )
    factors = tuple(coding.factors[place] for place in kept)
    return replace(coding, factors=factors, blocks=tuple(blocks))
