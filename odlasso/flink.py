"""The estimator as an operator in your own PyFlink pipeline. See docs/tutorials/pipelines.md."""

import functools
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from pyflink.datastream import DataStream
    from pyflink.table import Table, TableEnvironment

__all__ = ["FitTables", "fit"]


class FitTables:
    """What ``fit`` returns. Every table is append-only, and costs nothing until you ask for it.

    All but ``rejected`` start with the columns ``key``, ``response``, ``window``, ``n_total``,
    ``last_time`` and ``period_end``.
    """

    def __init__(self, table_named: Callable[[str], "Table"]) -> None:
        self._table_named = functools.cache(table_named)

    @property
    def coefficients(self) -> "Table":
        """A row for each window and ``term``."""
        return self._table_named("coefficients")

    @property
    def effects(self) -> "Table":
        """With a treatment, a row for each window, ``arm`` and ``segment``."""
        return self._table_named("effects")

    @property
    def warnings(self) -> "Table":
        """A row for each warning of each window, with its ``name`` and ``text``."""
        return self._table_named("warnings")

    @property
    def results(self) -> "Table":
        """A row for each window, whose ``message`` is the whole result, as the job's JSON."""
        return self._table_named("results")

    @property
    def rejected(self) -> "Table":
        """The input's rows that no model took, with a ``reason``."""
        return self._table_named("rejected")


def fit(
    table: "Table | DataStream",
    formula: str | None = None,
    key: str | None = None,
    *,
    uid: str = "odlasso",
    table_env: "TableEnvironment | None" = None,
    **settings: Any,
) -> FitTables:
    """Fit a model for each value of the column ``key``, with a result after each window.

    Parameters
    ----------
    table
        An append-only table, or a stream of rows with named fields. In batch mode each model
        gives only its last result.
    formula
        Such as ``"revenue ~ arm + np.log(price)"``. Without one, name the ``response``, and the
        other columns are the features.
    key
        The column whose values each get a model. Without one, all rows go to one model.
    uid
        The id that identifies the state in savepoints. Each fit in one pipeline needs its own.
    table_env
        For a stream, the environment that the returned tables belong to. By default a new one.
    settings
        The settings of ``odlasso run`` for columns, models and windows, such as ``treatment``,
        ``every`` and ``max_lateness``. ``time`` is the table's event time unless given.
    """
    from job._pipeline.graph import build

    return FitTables(build(table, table_env, uid, {"formula": formula, "key": key, **settings}))
