"""``odlasso explain``: a warning's section of the manual."""

import textwrap
from typing import Annotated

import typer

from odlasso import OdlassoError

_WIDTH = 96


def explain(
    warning: Annotated[
        str | None,
        typer.Argument(help="A warning's name, such as drift. Leave it out to list the names."),
    ] = None,
) -> None:
    """Say what a warning means, and what to do about it."""
    from odlasso._runtime import name_of, remedies, suggestion

    if warning is None:
        print(*remedies(), sep="\n")
        return
    # People paste the name with its colon, or the whole warning.
    name = name_of(warning).strip().lower().replace("-", "_")
    if name not in remedies():
        raise OdlassoError(
            f"there is no warning named {name!r}.{suggestion(name, remedies())} "
            "`odlasso explain` lists the names."
        )
    wrapper = textwrap.TextWrapper(_WIDTH, break_long_words=False, break_on_hyphens=False)
    print(name, *map(wrapper.fill, remedies()[name]), sep="\n\n")
