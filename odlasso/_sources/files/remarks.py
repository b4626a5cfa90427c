"""Notes and errors about a file that several responses are read from."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from odlasso._columns.feedback import Note
from odlasso._errors import OdlassoError


@contextmanager
def notes_by_response(responses: Sequence[str | None], note: Note) -> Iterator[list[Note]]:
    """What holds for them all is said once, and anything else under its response's name."""
    if len(responses) == 1:
        yield [note]
        return
    said: list[list[str]] = [[] for _ in responses]
    try:
        yield [own.append for own in said]
    finally:
        common = set(said[0]).intersection(*said)
        told = (
            text if text in common else f"For {response!r}: {text}"
            for response, own in zip(responses, said, strict=True)
            for text in own
        )
        for text in dict.fromkeys(told):
            note(text)


@contextmanager
def errors_of(response: str | None) -> Iterator[None]:
    try:
        yield
    except OdlassoError as error:
        if response:
            error.args = (f"for the response {response!r}: {error}",)
        raise
