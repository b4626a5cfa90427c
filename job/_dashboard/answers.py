"""The questions that the live page asks, each by the name of its route."""

import time
from collections.abc import Callable
from typing import Annotated

import msgspec

from job._dashboard import views
from job._dashboard.feed import Feed
from job._dashboard.history import History
from job._dashboard.terms import Term


class Query(msgspec.Struct):
    pause: str | None = None
    key: str = ""
    features: Annotated[list[str], msgspec.Meta(max_length=100)] = []
    term: Term = Term("coefficient", "")


def _overview(feed: Feed, history: History, query: Query) -> views.View:
    return {
        **views.overview(history),
        **views.freshness(history, feed.history, feed.job.status),
        **feed.status,
        "paused": history is not feed.history,
        "n_newer": feed.history.n_results - history.n_results,
        "now": time.time(),
    }


def _models(feed: Feed, history: History, query: Query) -> object:
    tracks = history.tracks.items()
    return [[key, views.excerpt(track, query.term, history.n_models)] for key, track in tracks]


def _model(feed: Feed, history: History, query: Query) -> views.View | None:
    track = history.tracks.get(query.key)
    return views.model(track, history.n_models) if track else None


def _paths(feed: Feed, history: History, query: Query) -> views.View | None:
    track = history.tracks.get(query.key)
    return views.paths(track, query.features) if track else None


ROUTES: dict[str, Callable[[Feed, History, Query], object]] = {
    "overview": _overview,
    "terms": lambda feed, history, query: views.terms(history),
    "models": _models,
    "model": _model,
    "paths": _paths,
    "pause": lambda feed, history, query: feed.pauses.begin(history),
    "resume": lambda feed, history, query: feed.pauses.end(query.pause),
}


def answer(feed: Feed, route: str, query: Query) -> bytes:
    with feed.lock:
        history = feed.pauses.held.get(query.pause or "", feed.history)
        return msgspec.json.encode(ROUTES[route](feed, history, query))
