"""A study: the grid to simulate, checked in full before anything runs."""

import collections
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, Self

import pydantic

from pipeline.errors import InputError
from pipeline.study import entries, lenient_parsing
from pipeline.study.entries import Entry
from pipeline.study.toml_file import read_toml
from xicalc import checks
from xicalc._method import MAX_RESAMPLES
from xicalc.checks import checked_sigma

MAX_N = 10**8
MAX_REPLICATIONS = 10**9
MAX_ENTRIES = 1000
MAX_CELLS = 10**5
MAX_SERIES = 10**6
MAX_VALUES = 10**12

_COUNTS = {
    "seed": (0, 2**128 - 1),
    "replications": (1, MAX_REPLICATIONS),
    "n_resamples": (2, MAX_RESAMPLES),
}


class Study(pydantic.BaseModel):
    """What to simulate. The arguments are the keys of a study file.

    Parameters
    ----------
    models, estimators, intervals
        Each entry is a name, your own object, or a dict of `name`, `label` and parameters. Your
        code is captured as it is when the study is made.
    n, sigma
        Sample sizes and noise levels. `sigma` can be left out if no model has one.
    replications, seed
        How many samples each cell gets, and what they are drawn from.
    confidence_level, n_resamples
        For every interval that does not set its own.

    Examples
    --------
    >>> study = Study(models=["linear", 4], sigma=[0.5, 0.1], n=20, intervals="normal")
    >>> [model.label for model in study.models], study.sigma, study.cells
    (['linear', 'bernoulli_product'], (0.1, 0.5), 3)
    """

    model_config = pydantic.ConfigDict(frozen=True, validate_default=True)

    seed: int = 0
    replications: int = 1000
    confidence_level: float = 0.95
    n_resamples: int = 1000
    sigma: tuple[float, ...] = ()
    n: tuple[int, ...]
    models: tuple[pydantic.InstanceOf[Entry], ...]
    estimators: tuple[pydantic.InstanceOf[Entry], ...] = ("raw", "normalized")  # type: ignore[assignment]
    intervals: tuple[pydantic.InstanceOf[Entry], ...] = ()

    def __init__(self, **settings: Any) -> None:
        self._load(settings, Path.cwd(), "")

    # Otherwise pydantic would call `__init__` from within validation.
    __init__.__pydantic_base_init__ = True  # type: ignore[attr-defined]

    @classmethod
    def from_file(cls, path: str | os.PathLike[str], **overrides: Any) -> Self:
        """Read a TOML study file. Keyword arguments replace its values."""
        path = Path(path).expanduser()
        study = cls.__new__(cls)
        study._load(read_toml(path), path.absolute().parent, f"{path}: ", overrides)
        return study

    def _load(
        self, settings: Mapping[str, Any], folder: Path, where: str, overrides: Any = ()
    ) -> None:
        try:
            settings = lenient_parsing.table(settings) | dict(overrides)
            for key in settings:
                checks.one_of("key", key, type(self).model_fields)
            self.__pydantic_validator__.validate_python(
                settings, self_instance=self, context=folder
            )
        except pydantic.ValidationError as error:
            raise InputError("\n".join(where + _explain(e) for e in error.errors())) from None
        except ValueError as error:
            raise InputError(f"{where}{error}") from None

    @property
    def cells(self) -> int:
        """How many combinations of model, σ and n there are."""
        return sum(len(self.sigmas_of(model)) for model in self.models) * len(self.n)

    @property
    def values(self) -> int:
        """How many numbers the study stores."""
        return self.cells * self.replications * len(self.estimators) * (1 + 2 * len(self.intervals))

    def sigmas_of(self, model: Entry) -> tuple[float | None, ...]:
        return self.sigma if model.uses_sigma else (None,)

    def stated_xi(self, model: Entry) -> dict[float | None, float]:
        """True ξ by σ, as far as the model's entry states it."""
        return {
            sigma: value
            for sigma, value in _by_sigma(model.true_xi, self.sigmas_of(model))
            if sigma in self.sigmas_of(model)
        }

    @pydantic.field_validator(*_COUNTS, mode="before")
    @classmethod
    def _count(cls, value: Any, info: pydantic.ValidationInfo) -> int:
        name = str(info.field_name)
        return checks.count(name, lenient_parsing.number(value), *_COUNTS[name])

    @pydantic.field_validator("confidence_level", mode="before")
    @classmethod
    def _level(cls, value: Any) -> float:
        return checks.probability("confidence_level", lenient_parsing.number(value))

    @pydantic.field_validator("sigma", mode="before")
    @classmethod
    def _sigma(cls, value: Any) -> list[float]:
        values = [] if value is None else lenient_parsing.as_list(value)
        return sorted(
            _distinct(checked_sigma(lenient_parsing.number(item)) + 0.0 for item in values)
        )

    @pydantic.field_validator("n", mode="before")
    @classmethod
    def _n(cls, value: Any) -> list[int]:
        values = _not_empty(lenient_parsing.as_list(value))
        return sorted(
            _distinct(checks.count("n", lenient_parsing.number(n), 2, MAX_N) for n in values)
        )

    @pydantic.field_validator("models", "estimators", "intervals", mode="before")
    @classmethod
    def _entries(cls, value: Any, info: pydantic.ValidationInfo) -> list[Entry]:
        kind = str(info.field_name).removesuffix("s")
        given = [] if value is None else lenient_parsing.as_list(value)
        if len(given if kind == "interval" else _not_empty(given)) > MAX_ENTRIES:
            raise ValueError(f"{len(given):,} entries are more than the limit of {MAX_ENTRIES:,}")
        defaults = {
            key: info.data.get(key, cls.model_fields[key].default)
            for key in ("confidence_level", "n_resamples")
        }
        parsed = [entries.parse(kind, item, info.context or Path.cwd(), defaults) for item in given]
        _distinct(
            (entry.label for entry in parsed), "duplicate label ", ". Give each its own `label`"
        )
        return parsed

    @pydantic.model_validator(mode="before")
    @classmethod
    def _tie_stated_xi_to_sigma(cls, settings: Any) -> Any:
        """A list of true ξ follows `sigma` as it was typed, before that is sorted."""
        sigma = [
            lenient_parsing.number(item)
            for item in lenient_parsing.as_list(settings.get("sigma", []))
        ]

        def tied(entry: Any) -> Any:
            if not isinstance(entry, Mapping):
                return entry
            entry = lenient_parsing.table(entry, ["true_xi"])
            if isinstance(entry.get("true_xi"), list | tuple):
                if len(entry["true_xi"]) != len(sigma):
                    raise ValueError(f"models: true_xi must list one value for each of {sigma}")
                entry["true_xi"] = dict(zip(map(str, sigma), entry["true_xi"], strict=True))
            return entry

        if settings.get("models") is None:
            return settings
        return settings | {
            "models": [tied(entry) for entry in lenient_parsing.as_list(settings["models"])]
        }

    @pydantic.model_validator(mode="after")
    def _fits_together(self) -> Self:
        for model in self.models:
            if model.uses_sigma and not self.sigma:
                hint = ". If it has no noise level, set uses_sigma = false" if model.source else ""
                raise ValueError(
                    f"sigma: it is missing, and the model {model.label} needs it{hint}"
                )
            self.stated_xi(model)
        series = self.cells * len(self.estimators) * (1 + len(self.intervals))
        for size, limit, what in (
            (self.cells, MAX_CELLS, "cells (models × sigma × n)"),
            (series, MAX_SERIES, "series (cells × estimators × (1 + intervals))"),
            (self.values, MAX_VALUES, "values to store (cells × replications × results)"),
        ):
            if size > limit:
                raise ValueError(f"the sweep is too large: {size:,} {what}; the limit is {limit:,}")
        for interval in self.intervals:
            for n in self.n if interval.source is None else ():
                try:
                    interval.build().size(n)
                except ValueError as error:
                    raise ValueError(f"intervals: {interval.label}: {error}") from None
        return self


def _by_sigma(stated: Any, sigmas: Iterable[float | None]) -> list[tuple[Any, float]]:
    if stated is None:
        return []
    if isinstance(stated, Mapping):
        pairs = [
            (lenient_parsing.number(key), lenient_parsing.number(value))
            for key, value in stated.items()
        ]
    else:
        pairs = [(sigma, lenient_parsing.number(stated)) for sigma in sigmas]
    for sigma, value in pairs:
        if not (checks.is_number(value) and 0 <= value <= 1) or isinstance(sigma, str):
            raise ValueError(
                f"models: true_xi must be a number from 0 to 1, a list of them that follows sigma, "
                f'or a table such as {{ "0.1" = 0.84 }}, not {stated!r}'
            )
    return [(sigma, float(value)) for sigma, value in pairs]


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
    cause = str(error.get("ctx", {}).get("error", error["msg"]))
    return cause if not key or cause.startswith(f"{key} ") else f"{key}: {cause}"
