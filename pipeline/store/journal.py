"""The content of one file of the journal: spans that are done, and the problems counted so far."""

from collections.abc import Iterable
from typing import Any

from pipeline.store.problems import Problem
from pipeline.store.progress import MethodKey, Span


def to_json(spans: Iterable[Span], problems: Iterable[Problem]) -> dict[str, Any]:
    return {"spans": list(spans), "problems": list(problems)}


def from_json(content: Any) -> tuple[list[Span], list[Problem]]:
    """Reads every format. A file of format 1 is a bare list of spans."""
    is_format_1 = isinstance(content, list)
    key = _key_of_format_1 if is_format_1 else _key
    spans = [
        Span(tuple(cell), tuple(key(*method) for method in methods), start, stop)
        for cell, methods, start, stop in (content if is_format_1 else content["spans"])
    ]
    problems = [
        Problem(tuple(cell), _key(*method), *rest)
        for cell, method, *rest in ([] if is_format_1 else content["problems"])
    ]
    return spans, problems


def _key(kind: str, indices: list[int]) -> MethodKey:
    return MethodKey(kind, tuple(indices))


def _key_of_format_1(estimator: Any, interval: Any) -> MethodKey:
    if interval == -1:
        return MethodKey("estimator", (estimator,))
    return MethodKey("interval", (estimator, interval))
