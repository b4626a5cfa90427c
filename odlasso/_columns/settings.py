"""What to take from a file, a table or events, and how to read what cannot say so itself."""

import re
from typing import Annotated, Literal

import msgspec
from msgspec import Meta

from odlasso._columns.absorbed_terms import AbsorbedIds, parted_at_bar
from odlasso._data.roles import MODEL_ROLES, ROLES
from odlasso._errors import OdlassoError
from odlasso._settings import ModelSettings


class ColumnSettings(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    target: Annotated[
        str | None, Meta(description="The column to explain (y). Not needed if --formula names it.")
    ] = None
    drop: Annotated[tuple[str, ...], Meta(description="Leave these columns out.")] = ()
    na_values: Annotated[
        tuple[str, ...],
        Meta(description="More values that mean missing, besides NA, ?, empty cells and the like."),
    ] = ()
    formula: Annotated[
        str | None,
        Meta(
            description="The model, as in 'np.log(sales) ~ price + region'. Ids after a bar, as "
            "in 'y ~ x | user', are absorbed as fixed effects."
        ),
    ] = None
    sparse_controls: Annotated[
        tuple[str, ...],
        Meta(description="Control for the words, list items or categories in these columns."),
    ] = ()
    key: Annotated[
        str | None, Meta(description="Fit a separate model for each value of this column.")
    ] = None
    time: Annotated[
        str | None, Meta(description="The column that holds each row's event time.")
    ] = None
    weight: Annotated[
        str | None,
        Meta(
            description="The column of weights. A row of weight n counts as the mean of n "
            "observations."
        ),
    ] = None
    offset: Annotated[
        str | None,
        Meta(description="The column of offsets: a term whose coefficient is fixed at 1."),
    ] = None
    exposure: Annotated[
        str | None,
        Meta(
            description="The column of the time or size behind each count, such as hours. Its "
            "logarithm is used as an offset."
        ),
    ] = None
    cluster_by: Annotated[
        str | None,
        Meta(
            description="The column of ids, such as users, whose rows are not independent. It "
            "turns on clustered standard errors."
        ),
    ] = None
    categorical: Annotated[
        tuple[str, ...],
        Meta(description="Treat these columns as categories, even if they hold numbers."),
    ] = ()
    missing: Annotated[
        Literal["indicator"] | None,
        Meta(
            description="Keep rows with missing values, and add a feature that marks them. By "
            "default such rows are skipped."
        ),
    ] = None
    reference: Annotated[
        dict[str, str],
        Meta(
            description="The level that a category's other levels are compared with, as in arm=A."
        ),
    ] = {}
    treatment: Annotated[
        str | None,
        Meta(
            description="The column of an experiment's arms. Results then give each arm's effect "
            "and lift."
        ),
    ] = None
    segments: Annotated[
        tuple[str, ...],
        Meta(description="Also give the treatment's effects for each level of these columns."),
    ] = ()
    decimal: Annotated[
        Literal["point", "comma"] | None,
        Meta(description="The decimal mark, where numbers such as 1,234 could be read either way."),
    ] = None
    delimiter: Annotated[
        str | None,
        Meta(
            description="The character between cells, or 'tab' or 'space'. By default it is "
            "detected."
        ),
    ] = None
    encoding: Annotated[
        str | None,
        Meta(description="The text encoding, such as cp1250. By default it is detected."),
    ] = None
    sheet: Annotated[
        str | None,
        Meta(description="The sheet of an Excel workbook. The default is the first with data."),
    ] = None

    def refuse_unsuited(self, model: ModelSettings) -> None:
        if self.absorbed and self.sparse_controls:
            raise OdlassoError(
                "a model cannot have both absorbed ids and sparse_controls; move the ids to "
                "sparse_controls, or leave out sparse_controls"
            )
        if self.has_controls:
            model.refuse_controls("absorbed ids" if self.absorbed else "sparse controls")
        if self.missing and model.preset == "paper":
            raise OdlassoError(
                "missing cannot be used with the preset 'paper', which needs centred columns; use "
                "the default preset"
            )
        if self.missing and model.max_rank:
            raise OdlassoError("missing cannot be used with max_rank; leave out one of them")
        if self.treatment is None:
            if self.segments or model.split:
                name = "segments" if self.segments else "split"
                raise OdlassoError(
                    f"{name} needs a treatment: set treatment to the column of the arms"
                )
        elif model.preset == "paper" or model.max_rank:
            raise OdlassoError("a treatment needs the default preset, and no max_rank")
        elif self.treatment in (*self.segments, *self.drop, self.key, *self.roles.values()):
            raise OdlassoError(f"{self.treatment!r} is the treatment, so it can have no other role")

    @property
    def absorbed(self) -> AbsorbedIds:
        return parted_at_bar(self.formula or "")[1]

    @property
    def has_controls(self) -> bool:
        return bool(self.absorbed or self.sparse_controls)

    @property
    def unflattened(self) -> frozenset[str]:
        """The folded names of the fields in which a list or an object is one cell."""
        from odlasso._columns.names import folded

        return frozenset(map(folded, self.sparse_controls))

    @property
    def roles(self) -> dict[str, str]:
        """The column of each role that has one."""
        return {role: name for role in ROLES if (name := getattr(self, role)) is not None}

    @property
    def model_roles(self) -> dict[str, str]:
        return {role: name for role, name in self.roles.items() if role in MODEL_ROLES}

    @property
    def named_columns(self) -> list[str]:
        """Some may be no column's, since a formula is only split into words here."""
        words = re.findall(r"`([^`]+)`|([^\W\d][\w.]*)", self.formula or "")
        given = (self.target, self.key, *self.drop, *self.categorical, *self.reference)
        given += (self.treatment, *self.segments, *self.sparse_controls)
        return [*filter(None, given), *self.roles.values(), *(a or b for a, b in words)]


def flag_of(setting: str) -> str:
    return f"--{setting.replace('_', '-')}"
