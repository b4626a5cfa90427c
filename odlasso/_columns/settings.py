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
    target: Annotated[str | None, Meta(description="The column that holds the response.")] = None
    drop: Annotated[tuple[str, ...], Meta(description="Leave these columns out.")] = ()
    na_values: Annotated[
        tuple[str, ...],
        Meta(description="Values that mean missing, besides NA, ?, empty cells and the like."),
    ] = ()
    formula: Annotated[
        str | None,
        Meta(description="Terms, and any ids to absorb, as in 'np.log(y) ~ a * C(b) | user'."),
    ] = None
    sparse_controls: Annotated[
        tuple[str, ...],
        Meta(description="Control for the words, list items or categories in these columns."),
    ] = ()
    key: Annotated[str | None, Meta(description="Fit one model per value of this column.")] = None
    time: Annotated[str | None, Meta(description="The column of each row's event time.")] = None
    weight: Annotated[
        str | None,
        Meta(description="The column that tells of how many observations y is the mean."),
    ] = None
    offset: Annotated[
        str | None, Meta(description="The column whose coefficient is known to be 1.")
    ] = None
    exposure: Annotated[
        str | None, Meta(description="The column whose logarithm is an offset, such as hours.")
    ] = None
    cluster_by: Annotated[
        str | None, Meta(description="The column of cluster ids; it implies cov_type 'clustered'.")
    ] = None
    categorical: Annotated[
        tuple[str, ...],
        Meta(description="Read these columns as categories, whatever they look like."),
    ] = ()
    missing: Annotated[
        Literal["indicator"] | None,
        Meta(description="Keep rows with gaps, and mark those: else such rows are skipped."),
    ] = None
    reference: Annotated[
        dict[str, str], Meta(description="A category's reference level, as in arm=A.")
    ] = {}
    treatment: Annotated[
        str | None, Meta(description="The column of an experiment's arms, for effects and lifts.")
    ] = None
    segments: Annotated[
        tuple[str, ...], Meta(description="Give the treatment's effects within these categories.")
    ] = ()
    decimal: Annotated[
        Literal["point", "comma"] | None,
        Meta(description="The decimal mark, if the file leaves it open, as in 1,234."),
    ] = None
    delimiter: Annotated[
        str | None,
        Meta(description="The character between cells, or 'tab' or 'space'; else detected."),
    ] = None
    encoding: Annotated[
        str | None,
        Meta(description="The text encoding, such as cp1250; else detected."),
    ] = None
    sheet: Annotated[
        str | None,
        Meta(description="The sheet of a workbook; else the first with data."),
    ] = None

    def refuse_unsuited(self, model: ModelSettings) -> None:
        if self.absorbed and self.sparse_controls:
            raise OdlassoError(
                "a model has absorbed ids or sparse_controls, and not both; name the ids in "
                "sparse_controls too, or absorb only"
            )
        if self.has_controls:
            model.refuse_controls("absorbed ids" if self.absorbed else "sparse controls")
        if self.missing and model.preset == "paper":
            raise OdlassoError(
                "the preset 'paper' needs centred columns, which indicators of gaps are not; use "
                "the default preset with missing"
            )
        if self.missing and model.max_rank:
            raise OdlassoError("missing needs the whole sums to fill gaps; leave out max_rank")
        if self.treatment is None:
            if self.segments or model.split:
                name = "segments" if self.segments else "split"
                raise OdlassoError(f"{name} needs a treatment: name the column of the arms")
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
