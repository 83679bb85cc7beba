"""From a cube to the reductions that summarize it, and from those to the summary's Dataset."""

import dataclasses
import functools
import operator
from collections.abc import Mapping, Sequence
from typing import Any, Self

import dask.array
import numpy as np
import xarray as xr
from dask.base import tokenize

from pipeline.errors import InputError
from pipeline.measures.definitions import (
    DEFINITIONS,
    count_names,
    output_names,
    seconds_name,
    warnings_name,
)
from pipeline.results.computing import compute
from pipeline.results.reduction import Reduction, Side
from pipeline.results.repeats import ORIGINAL, repeated_positions
from pipeline.results.selection import Picks, as_indexer, selectable
from pipeline.results.times import times_of
from pipeline.results.true_values import TRUE_VALUE, TRUE_XI, per_series, true_values
from pipeline.schema import KINDS
from pipeline.store.manifest import DEFAULT_ALPHA
from xicalc.checks import is_number


@dataclasses.dataclass(frozen=True)
class SummaryPlan:
    """The reductions of a cube, and the small variables and coordinates that go beside them."""

    reductions: list[Reduction]
    rest: xr.Dataset

    @classmethod
    def of(
        cls, cube: xr.Dataset, alpha: float | None, pairs: Mapping[str, Any] | None = None
    ) -> Self:
        pairs = pairs or {}
        kinds = [kind for kind in _kinds_in(cube) if set(pairs) <= set(KINDS[kind].axes)]
        level = _level(cube, alpha)
        positions = {axis: _positions(cube, axis, labels) for axis, labels in pairs.items()}
        if not kinds:
            raise InputError(f"the cube has no results by {' and '.join(pairs)} to compare")
        cubes = [
            cube.isel({axis: both[side] for axis, both in positions.items()})
            for side in range(2 if pairs else 1)
        ]
        uses_sigma = cubes[0].variables.get("uses_sigma", xr.Variable((), True))
        repeated = repeated_positions(cube)
        reductions = [
            Reduction(kind, [_side(one, kind) for one in cubes], level, uses_sigma, repeated)
            for kind in kinds
        ]
        small = _beside_the_measures(cubes, reductions)
        dims = {dim for reduction in reductions for dim in reduction.sizes}
        dims.update(*(variable.dims for variable in small.values()))
        left_out = [
            name
            for name, coordinate in cube.coords.items()
            if name in ("replication", ORIGINAL, *pairs) or not dims.issuperset(coordinate.dims)
        ]
        attrs = cube.attrs | {axis: list(labels) for axis, labels in pairs.items()}
        if any(DEFINITIONS[kind].level == "alpha" for kind in kinds):
            attrs["alpha"] = level
        coords = cube.coords.to_dataset().drop_vars(left_out).coords
        if (
            "estimator" in pairs
            and "judged_against" in cube.coords
            and not cubes[0]["judged_against"].dims
        ):
            targets = dict.fromkeys(str(one["judged_against"].item()) for one in cubes)
            coords["judged_against"] = " and ".join(targets)
        return cls(reductions, xr.Dataset(small, coords, attrs))

    def lazy(self) -> xr.Dataset:
        variables = {}
        for reduction in self.reductions:
            stacks = _Stacks(reduction)
            for name in output_names(reduction.kind):
                variables[name] = selectable(reduction.sizes, functools.partial(stacks.one, name))
        return self._with(variables)

    def computed(self, quiet: bool) -> xr.Dataset:
        """As ``lazy().compute()``, but in bounded memory and with progress."""
        stacks = compute(self.reductions, quiet)
        variables = {
            name: xr.Variable(tuple(reduction.sizes), _column(stack, reduction.kind, name))
            for reduction, stack in zip(self.reductions, stacks, strict=True)
            for name in output_names(reduction.kind)
        }
        return self._with(variables).compute()

    def _with(self, variables: dict[str, xr.Variable]) -> xr.Dataset:
        return self.rest.assign(variables)[[*variables, *self.rest]]


class _Stacks:
    """Builds the graph of a selection once, for all the variables that xarray selects in turn."""

    def __init__(self, reduction: Reduction) -> None:
        self._reduction = reduction
        self._last: tuple[str, Any] = "", None

    def one(self, name: str, picks: Picks) -> dask.array.Array:
        token, stack = self._last
        if token != (wanted := tokenize(picks)):
            sizes = self._reduction.sizes.items()
            indexers = {
                dim: as_indexer(pick)
                for (dim, size), pick in zip(sizes, picks, strict=True)
                if not (isinstance(pick, range) and pick == range(size))
            }
            stack = (self._reduction.isel(indexers) if indexers else self._reduction).stacked()
            self._last = wanted, stack
        return _column(stack, self._reduction.kind, name)


def _column(stack: Any, kind: str, name: str) -> Any:
    column = stack[..., output_names(kind).index(name)]
    return column.astype(np.int64) if name in count_names(kind) else column


def _level(cube: xr.Dataset, alpha: Any) -> float:
    """The level of the tests, which is the study's unless another is given."""
    if alpha is None:
        of_pvalues = cube["pvalue"].attrs if "pvalue" in cube else {}
        alpha = cube.attrs.get("alpha", of_pvalues.get("alpha", DEFAULT_ALPHA))
    if not (is_number(alpha) and 0 < alpha < 1):
        raise InputError(f"alpha must be a number between 0 and 1, not {alpha!r}")
    return float(alpha)


def _kinds_in(cube: Any) -> list[str]:
    if not isinstance(cube, xr.Dataset):
        raise InputError(
            f"a cube is the Dataset that open_results gives, or a selection of it, "
            f"not a {type(cube).__name__}"
        )
    kinds = [name for name, kind in KINDS.items() if all(v in cube for v in kind.variables)]
    if not kinds:
        wanted = ", or ".join(" and ".join(kind.variables) for kind in KINDS.values())
        raise InputError(f"there is nothing to summarize: the cube needs {wanted}")
    return kinds


def _positions(cube: xr.Dataset, axis: str, labels: Any) -> list[int]:
    if isinstance(labels, str | set | dict) or np.shape(labels) != (2,):
        raise InputError(f"{axis} must be two labels, the first and the second, not {labels!r}")
    if axis not in cube.dims:
        raise InputError(f"the cube has no dimension {axis!r}, so it has no {axis}s to compare")
    known = cube[axis].values.tolist()
    for label in labels:
        if known.count(label) != 1:
            how_many = "more than one" if label in known else "no"
            raise InputError(f"the cube has {how_many} {axis} {label!r}. It has {known[:30]}")
    return [known.index(label) for label in labels]


def _side(cube: xr.Dataset, kind: str) -> Side:
    names = {name: name for name in KINDS[kind].variables}
    names |= {flag: KINDS[kind].prefix + flag for flag in ("done", "failed")}
    side = {}
    for role, name in names.items():
        if name in cube:
            side[role] = cube.variables[name]
            if "replication" not in side[role].dims:
                side[role] = side[role].set_dims(("replication", *side[role].dims))
    if DEFINITIONS[kind].needs_true_value:
        return side | true_values(cube)
    return side | dict.fromkeys(TRUE_VALUE, xr.Variable((), 0.0))


def _beside_the_measures(
    cubes: Sequence[xr.Dataset], reductions: Sequence[Reduction]
) -> dict[str, xr.Variable]:
    """True values, pairs, warnings and times, of one side or of the two that are compared."""
    small = {name: per_series(cubes[0], name) for name in TRUE_XI if name in cubes[0]}
    for reduction in reductions:
        kind, (first, *others) = reduction.kind, reduction.sides
        if DEFINITIONS[kind].needs_true_value:
            small |= {name: first[name] for name in TRUE_VALUE}
            if others:
                is_same = first["true_value"] == others[0]["true_value"]
                small |= {name: first[name].where(is_same) for name in TRUE_VALUE}
        if kind == "interval" and "paired" in cubes[0]:
            flags = [per_series(cube, "paired") for cube in cubes]
            small["paired"] = functools.reduce(operator.mul, flags)
        if warnings_name(kind) in cubes[0]:
            counts = [per_series(c, warnings_name(kind)).fillna(0).astype(np.int64) for c in cubes]
            small[warnings_name(kind)] = functools.reduce(np.maximum, counts)
        times = [times_of(cube, kind, reduction.sizes) for cube in cubes]
        small[seconds_name(kind)] = functools.reduce(operator.sub, times)
    return small
