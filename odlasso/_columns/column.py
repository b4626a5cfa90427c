"""A typed column. It is saved with a model."""

from typing import Literal

import msgspec


class Column(msgspec.Struct, frozen=True, omit_defaults=True):
    """How a cell is read. ``words`` are labels that were never numbers or booleans.

    A name is ``exact`` if another field has it in another letter case. A response's ``labels``
    stand for 0 and 1. In a column of ``text``, NA and the like are levels, and not missing.
    A column is ``unknown`` while it has had only gaps. One that is ``logical`` was typed from the
    values that a connector's schema gives, and not from their base64.

    An absorbed ``id`` is read as its code. Sparse controls are ``tokens``, and a row may have none.
    """

    name: str
    kind: Literal["number", "boolean", "label", "words", "unknown", "id", "tokens"]
    decimal: Literal["point", "comma"] | None = None
    unit: str = ""
    exact: bool = False
    labels: tuple[str, ...] = ()
    text: bool = False
    logical: bool = False

    @property
    def is_control(self) -> bool:
        return self.kind in ("id", "tokens")

    @property
    def holds_labels(self) -> bool:
        return self.kind in ("label", "words", "tokens")
