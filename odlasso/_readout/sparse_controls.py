"""What sparse controls add to a result."""

from odlasso._core.learner import Learner
from odlasso._data.sparse_rows import SparseRows
from odlasso._errors import listing
from odlasso._result import Result
from odlasso._result.fields import confirmed_among, unconfirmed


def still_empty(fields: list[str], rows: SparseRows) -> list[str]:
    """Those of the fields that have no value in these rows either."""
    names = rows.used_names().values() if fields else ()
    return [of for of in fields if not any(name.startswith(f"{of}[") for name in names)]


def complete(result: Result, learner: Learner, empty_fields: list[str]) -> None:
    """The result is new, so nobody sees it change."""
    assert learner.controlled
    values = vars(result)
    values["controls"] = learner.controlled.controls.names
    if empty_fields:
        values["warnings"] += (
            f"left_out: the sparse controls {listing(empty_fields)} have had no value so far, so "
            "they control for nothing; check the names in sparse_controls",
        )
    if any(warning.startswith("not_sparse") for warning in result.warnings):
        values.update(confirmed_among(result, ()), effects=unconfirmed(result.effects))
