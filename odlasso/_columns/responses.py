"""A formula with several responses gives a model for each: their settings, and their names."""

from collections.abc import Sequence

from odlasso._columns.settings import ColumnSettings


class OneResponse(ColumnSettings, frozen=True, kw_only=True):
    """Its ``formula`` has only the response ``own``. ``whole`` are the settings of them all.

    ``own`` and ``siblings`` are as they were typed, and ``name`` as a result spells it.
    """

    name: str
    own: str
    siblings: str
    whole: ColumnSettings

    @property
    def named_columns(self) -> list[str]:
        return self.whole.named_columns


def model_name(key: str | None, response: str) -> str:
    """ModelNames.java finds the key in it again.

    >>> model_name("shop/7", "spend"), model_name(None, "spend")
    ('shop/7/spend', 'spend')
    """
    return response if key is None else f"{key}/{response}"


def response_named(model: str, responses: Sequence[OneResponse]) -> OneResponse | None:
    """The one whose model this is the name of, even if a key is spelt so too."""
    for of in responses:
        if model == of.name if of.key is None else model[1:].endswith(f"/{of.name}"):
            return of
    return None
