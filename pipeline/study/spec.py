"""A study: the grid to simulate, checked in full before anything runs."""

import collections
import contextvars
import inspect
import math
import os
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Annotated, Any, Self

import pydantic

from pipeline.errors import InputError, require_compiler
from pipeline.schema import ENTRY_AXES, KINDS
from pipeline.settings import limits
from pipeline.settings.lenient_parsing import as_list, number, table, word
from pipeline.settings.toml_file import read_toml
from pipeline.study import entry_parsing, targets
from pipeline.study.entry import BUILT_IN, Entry
from pipeline.study.entry_parsing import MAX_ENTRIES
from pipeline.study.labels import estimators_of
from xicalc import batch, checks

MAX_N = 10**8
MAX_REPLICATIONS = 10**9
MAX_CELLS = 10**5
MAX_SERIES = 10**6
MAX_VALUES = 10**12
#: The most replications of a study that asks for a precision and sets no cap.
DEFAULT_CAP = 10**6

#: The folder in which a study's references to files begin, while a study file is being read.
_FOLDER: contextvars.ContextVar[Path | None] = contextvars.ContextVar("folder", default=None)


def _count(least: int, most: int) -> pydantic.BeforeValidator:
    return pydantic.BeforeValidator(
        lambda value, info: checks.count(info.field_name, number(value), least, most)
    )


_PROBABILITY = pydantic.BeforeValidator(
    lambda value, info: checks.probability(info.field_name, number(value))
)
_ON_ERROR = pydantic.BeforeValidator(
    lambda value: checks.one_of("on_error", word(value), ("stop", "record"))
)


def _time_limit(value: Any) -> float | None:
    seconds = None if value is None else number(value)
    if seconds is not None and not (checks.is_number(seconds) and 0 < seconds < math.inf):
        raise ValueError(f"time_limit must be a number of seconds above 0, not {value!r}")
    return seconds


Entries = tuple[pydantic.InstanceOf[Entry], ...]


class Study(pydantic.BaseModel):
    """What to simulate: a grid of cells, and the methods to apply to every sample.

    A cell is one combination of a model, a noise level σ and a sample size n. Each cell draws
    `replications` samples, and every estimator, interval and test sees the same ones. The arguments
    are the keys of a study file, and are checked in full when the study is made.

    Parameters
    ----------
    models, estimators, intervals, tests
        Lists of entries. An entry is the name of a built-in, your own function or object, or a dict
        of `name`, `label` and parameters. ``"vary": {"p": [0.1, 0.4]}`` in such a dict makes one
        entry for each combination of the values. Your code is captured as it is when the study is
        made. The default estimators are "raw" and "normalized". An estimator is judged against its
        `target`: "xi", "limit", a number, or a function of the model and σ. An interval is computed
        with the `estimators` whose labels it lists, or else with all that it can serve.
    n, sigma
        Sample sizes and noise levels. `sigma` can be left out if no model has one.
    replications
        How many samples each cell gets: 1,000 by default. With `precision` it is the most that a
        cell may get, and 1,000,000 by default.
    precision
        Targets for Monte Carlo standard errors, by measure: "bias", "mse", "coverage" or
        "rejection". Each cell runs until it meets them all.
    seed
        Replication k of a cell depends only on this number, the model, σ, n and k.
    confidence_level, n_resamples
        For every interval that does not set its own.
    alpha
        The level at which tests reject. P-values are stored, so it can be changed later.
    on_error
        What to do when your own code raises: "stop" the run, or "record" the error, store that
        value as undefined and go on.
    time_limit
        The seconds that one call of your own code may take. A longer call is ended, and counts as
        an error. By default there is no limit.

    Raises
    ------
    InputError
        If a key or a value cannot be used. The message names the key and the cause.

    See Also
    --------
    run : Run a study into a store.
    Study.from_file : Read a study file.

    Examples
    --------
    >>> study = Study(models=["linear", 4], sigma=[0.5, 0.1], n=20, intervals="normal")
    >>> [model.label for model in study.models], study.sigma, study.cells
    (['linear', 'bernoulli_product'], (0.1, 0.5), 3)
    >>> rare = Study(models={"name": "bernoulli_product", "vary": {"p": [0.02, 0.1]}}, n=500)
    >>> [model.label for model in rare.models]
    ['bernoulli_product(p=0.02)', 'bernoulli_product(p=0.1)']
    >>> Study(**rare.model_dump()) == rare
    True
    """

    model_config = pydantic.ConfigDict(frozen=True, validate_default=True, extra="forbid")

    seed: Annotated[int, _count(0, 2**128 - 1)] = 0
    replications: Annotated[int, _count(1, MAX_REPLICATIONS)] = 1000
    precision: dict[str, float] | None = None
    confidence_level: Annotated[float, _PROBABILITY] = 0.95
    n_resamples: Annotated[int, _count(2, batch.MAX_RESAMPLES)] = 1000
    alpha: Annotated[float, _PROBABILITY] = 0.05
    on_error: Annotated[str, _ON_ERROR] = "stop"
    time_limit: Annotated[float | None, pydantic.BeforeValidator(_time_limit)] = None
    sigma: tuple[float, ...] = ()
    n: tuple[int, ...]
    models: Entries
    estimators: Entries = ("raw", "normalized")  # type: ignore[assignment]
    intervals: Entries = ()
    tests: Entries = ()

    def __init__(self, /, **settings: Any) -> None:
        require_compiler()
        limits.check_settings(settings)
        try:
            super().__init__(**settings)
        except pydantic.ValidationError as error:
            raise InputError(limits.shortened("\n".join(map(_explain, error.errors())))) from None

    def __setstate__(self, state: dict[str, Any]) -> None:
        state["__dict__"].setdefault("time_limit", None)  # a pickle from release 1.1 lacks it
        super().__setstate__(state)

    def __hash__(self) -> int:
        return hash((self.seed, self.sigma, self.n, self.models))

    @classmethod
    def from_file(cls, path: str | os.PathLike[str], **overrides: Any) -> Self:
        """Read a study file, which is TOML. Keyword arguments replace its values."""
        require_compiler()  # which is no fault of the file
        path = Path(path).expanduser()
        settings = read_toml(path)
        token = _FOLDER.set(path.absolute().parent)
        try:
            with limits.blaming(path):
                return cls(**table(settings) | overrides)
        finally:
            _FOLDER.reset(token)

    def entries(self, axis: str) -> tuple[Entry, ...]:
        """The entries of one list: "model", "estimator", "interval" or "test"."""
        return getattr(self, f"{axis}s")

    @property
    def cells(self) -> int:
        """How many combinations of model, σ and n there are."""
        return sum(len(self.sigmas_of(model)) for model in self.models) * len(self.n)

    @property
    def values(self) -> int:
        """How many numbers the study stores at most."""
        each = sum(self._methods(name) * len(kind.variables) for name, kind in KINDS.items())
        return self.cells * self.replications * each

    def _methods(self, kind: str) -> int:
        return sum(1 for _ in self.methods(kind))

    def methods(self, kind: str) -> Iterator[tuple[Entry, ...]]:
        """The entries of each method of a kind. For an interval, its estimator and then itself."""
        for entry in self.entries(kind):
            if kind == "interval":
                yield from ((one, entry) for one in estimators_of(entry, self.estimators))
            else:
                yield (entry,)

    def sigmas_of(self, model: Entry) -> tuple[float | None, ...]:
        """The study's noise levels, or None alone for a model that has no σ."""
        return self.sigma if model.uses_sigma else (None,)

    def stated_xi(self, model: Entry) -> dict[float | None, float]:
        """True ξ by σ, as far as the model's entry states it."""
        return targets.stated_xi(model, self.sigmas_of(model))

    @pydantic.field_validator("sigma", mode="before")
    @classmethod
    def _sigma(cls, value: Any) -> list[float]:
        values = [] if value is None else as_list(value)
        return sorted(_distinct(checks.checked_sigma(number(item)) + 0.0 for item in values))

    @pydantic.field_validator("n", mode="before")
    @classmethod
    def _n(cls, value: Any) -> list[int]:
        values = _not_empty(as_list(value))
        return sorted(_distinct(checks.count("n", number(n), 2, MAX_N) for n in values))

    @pydantic.field_validator("precision", mode="before")
    @classmethod
    def _precision(cls, value: Any) -> dict[str, float] | None:
        if value is None:
            return None
        if not (isinstance(value, Mapping) and value):
            raise ValueError("precision must be a table of targets, such as { bias = 0.001 }")
        known = [measure for kind in KINDS.values() for measure in kind.precision]
        errors = {checks.one_of("measure", k, known): number(v) for k, v in table(value).items()}
        for measure, target in errors.items():
            if not (checks.is_number(target) and 0 < target < math.inf):
                raise ValueError(f"the target for {measure} must be above 0, not {target!r}")
        return errors

    @pydantic.field_validator(*(f"{axis}s" for axis in ENTRY_AXES), mode="before")
    @classmethod
    def _entries(cls, value: Any, info: pydantic.ValidationInfo) -> list[Entry]:
        kind = str(info.field_name).removesuffix("s")
        given = [] if value is None else as_list(value)
        if len(_not_empty(given) if kind == "model" else given) > MAX_ENTRIES:
            raise ValueError(f"{len(given):,} entries are more than the limit of {MAX_ENTRIES:,}")
        shared = ("confidence_level", "n_resamples") if kind == "interval" else ()
        defaults = {key: info.data.get(key, cls.model_fields[key].default) for key in shared}
        parsed: list[Entry] = []
        for position, item in enumerate(given, 1):
            room = MAX_ENTRIES - len(parsed) - (len(given) - position)
            parsed += entry_parsing.parse(kind, item, _FOLDER.get() or Path.cwd(), defaults, room)
        _distinct(
            (entry.label for entry in parsed), "duplicate label ", ". Give each its own `label`"
        )
        return parsed

    @pydantic.model_validator(mode="before")
    @classmethod
    def _as_typed(cls, settings: Any) -> Any:
        """Respell the keys, and tie a list of true ξ to `sigma` before that is sorted."""
        settings = table(settings)
        if settings.get("precision"):
            settings.setdefault("replications", DEFAULT_CAP)
        sigma = [number(item) for item in as_list(settings.get("sigma", []))]
        if settings.get("models") is None:
            return settings
        models = [targets.with_xi_by_sigma(model, sigma) for model in as_list(settings["models"])]
        return settings | {"models": models}

    @pydantic.model_validator(mode="after")
    def _fits_together(self) -> Self:
        for model in self.models:
            if model.uses_sigma and not self.sigma:
                hint = ". If it has no noise level, set uses_sigma = false" if model.source else ""
                raise ValueError(
                    f"sigma: it is missing, and the model {model.label} needs it{hint}"
                )
            self.stated_xi(model)
        if not self.estimators and (self.intervals or not self.tests):
            raise ValueError("estimators: the list is empty, which suits only a study of tests")
        for name, kind in KINDS.items():
            asked = set(self.precision or ()) & set(kind.precision)
            if asked and not self._methods(name):
                raise ValueError(f"precision: a target for {min(asked)} needs {name}s in the study")
        self._check_size()
        self._check_built_in_methods()
        return self

    def _check_size(self) -> None:
        series = self.cells * sum(map(self._methods, KINDS))
        for size, limit, what in (
            (self.cells, MAX_CELLS, "cells (models × sigma × n)"),
            (series, MAX_SERIES, "series (cells × methods)"),
            (self.values, MAX_VALUES, "values to store (cells × replications × results)"),
        ):
            if size > limit:
                raise ValueError(f"the sweep is too large: {size:,} {what}; the limit is {limit:,}")

    def _check_built_in_methods(self) -> None:
        for name in KINDS:
            for *others, entry in self.methods(name):
                if entry.source:
                    continue
                arguments = [other.build() for other in others]
                try:
                    for n in self.n:
                        BUILT_IN[name][entry.name].check(n, *arguments, **entry.parameters)
                except ValueError as error:
                    raise ValueError(f"{name}s: {entry.label}: {error}") from None


# pydantic's own signature would show its validators in place of what users pass.
Study.__signature__ = inspect.Signature(
    [
        inspect.Parameter(
            name,
            inspect.Parameter.KEYWORD_ONLY,
            default=inspect.Parameter.empty if field.is_required() else field.default,
        )
        for name, field in Study.model_fields.items()
    ]
)


def as_study(study: Study | str | os.PathLike[str]) -> Study:
    return Study.from_file(study) if isinstance(study, str | os.PathLike) else study


def _not_empty(values: list[Any]) -> list[Any]:
    if not values:
        raise ValueError("the list is empty")
    return values


def _distinct(values: Iterable[Any], what: str = "duplicate value ", hint: str = "") -> list[Any]:
    counts = collections.Counter(values)
    for value, count in counts.items():
        if count > 1:
            raise ValueError(f"{what}{value!r}{hint}")
    return list(counts)


def _explain(error: Any) -> str:
    key = error["loc"][0] if error["loc"] else ""
    if error["type"] == "missing":
        return f"the key {key!r} is missing"
    if error["type"] == "extra_forbidden":
        return f"unknown key {key!r}. {checks.suggestion(key, Study.model_fields)}"
    cause = str(error.get("ctx", {}).get("error", error["msg"]))
    return cause if not key or cause.startswith(f"{key} ") else f"{key}: {cause}"
