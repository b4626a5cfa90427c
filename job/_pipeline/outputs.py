"""The columns of the tables of results. Each has the field of its name in a result's message."""

from pyflink.table import DataTypes
from pyflink.table.types import DataType, RowType

from odlasso._runtime import COLUMNS

_TEXT, _COUNT, _NUMBER = DataTypes.STRING(), DataTypes.BIGINT(), DataTypes.DOUBLE()
# In UTC. Neither collect() nor the JDBC connector takes a timestamp with a zone.
_TIME, _MARK = DataTypes.TIMESTAMP(3), DataTypes.BOOLEAN()
_EFFECT = ("mean", "control_mean", "difference", "std_error", "ci_lower", "ci_upper")
_LIFT = ("lift", "lift_lower", "lift_upper", "p_value")

_WINDOW = {
    "response": _TEXT,
    "window": _COUNT,
    "n_total": _COUNT,
    "last_time": _TIME,
    "period_end": _TIME,
}
TABLES = {
    "coefficients": {
        "term": _TEXT,
        **dict.fromkeys(COLUMNS, _NUMBER),
        **dict.fromkeys(("selected", "confirmed"), _MARK),
        "p_confirmed": _NUMBER,
    },
    "effects": {
        **dict.fromkeys(("arm", "segment"), _TEXT),
        **dict.fromkeys((*_EFFECT, *_LIFT), _NUMBER),
        "confirmed": _MARK,
        "p_confirmed": _NUMBER,
    },
    "warnings": dict.fromkeys(("name", "text"), _TEXT),
    "results": {
        "first_time": _TIME,
        **dict.fromkeys(("n_window", "n_skipped", "n_late"), _COUNT),
        "message": _TEXT,
    },
}


def type_of(table: str, key: DataType | None) -> RowType:
    columns = {"key": key or _TEXT, **_WINDOW, **TABLES[table]}
    return DataTypes.ROW([DataTypes.FIELD(name, kind) for name, kind in columns.items()])
