"""The history as it stood when a reader paused, so that all they then see is of one moment."""

import uuid

from job._dashboard.history import MOST_BYTES, History

_MOST_PAUSES = 16


class Pauses:
    """A page that is closed never resumes, so the oldest pauses give way to new ones."""

    def __init__(self) -> None:
        self.held: dict[str, History] = {}

    def begin(self, history: History) -> str:
        self.held[name := uuid.uuid4().hex] = history.snapshot()
        while len(self.held) > 1 and (
            len(self.held) > _MOST_PAUSES or sum(of.size for of in self.held.values()) > MOST_BYTES
        ):
            del self.held[next(iter(self.held))]
        return name

    def end(self, name: str | None) -> None:
        self.held.pop(name or "", None)
