"""Turn data as people have it into float64 with the same order, and NaN for missing.

ξ needs only order and ties. So what a float cannot hold exactly is replaced by its rank.
pandas is recognized by its attributes and never imported.
"""

from typing import Any

import numpy as np

_EXACT = 2**53


def as_ordered(data: Any, name: str, axis: int | None = 0) -> np.ndarray:
    """An array whose float64 copy orders like `data` along `axis`."""
    if hasattr(data, "iloc") and hasattr(data, "columns"):
        return _from_frame(data, name, by_column=axis in (0, -2))
    if hasattr(getattr(data, "dtype", None), "na_value"):
        return _from_extension(data, name)
    if isinstance(data, np.ma.MaskedArray):
        return _with_gaps(data.compressed(), np.ma.getmaskarray(data), name)
    if isinstance(data, str | bytes):
        raise _text_error(name, data)
    try:
        array = np.asarray(data)
    except ValueError as error:
        raise ValueError(f"{name} has rows of unequal lengths") from error
    if array.ndim == 0:
        raise ValueError(f"{name} must be a sequence of values, not one {type(data).__name__}")
    is_list = isinstance(data, list | tuple)
    if is_list and array.dtype.kind == "f" and (np.abs(array) >= _EXACT).any():
        array = np.asarray(data, dtype=object)  # NumPy may have rounded integers among the floats
    return _from_array(array, name)


def _from_array(array: np.ndarray, name: str) -> np.ndarray:
    kind = array.dtype.kind
    if array.size == 0:
        return np.empty(array.shape)
    if kind == "b" or (kind in "iuf" and array.itemsize <= 4) or array.dtype == np.float64:
        return array
    if kind in "iu":
        least, most = int(array.min()), int(array.max())
        if least >= -_EXACT and most <= _EXACT:
            return array
        return array - array.min() if most - least <= _EXACT else _dense_ranks(array)
    if kind in "mM":
        gaps = np.isnat(array)
        return _with_gaps(array[~gaps].astype(np.int64), gaps, name)
    if kind == "f":
        if array.itemsize == 8:  # the other byte order
            return array.astype(np.float64)
        return np.where(np.isnan(array), np.nan, _dense_ranks(array))
    if kind == "O":
        return _from_objects(array, name)
    if kind in "UST":
        raise _text_error(name, array.flat[0])
    raise ValueError(f"{name} holds {array.dtype} values, which have no order")


def _dense_ranks(array: np.ndarray) -> np.ndarray:
    return np.unique(array, return_inverse=True)[1].reshape(array.shape)


def _with_gaps(present: np.ndarray, gaps: np.ndarray, name: str) -> np.ndarray:
    out = np.full(gaps.shape, np.nan)
    out[~gaps] = _from_array(present, name)
    return out


def _from_objects(array: np.ndarray, name: str) -> np.ndarray:
    gaps = np.array([_is_missing(item, name) for item in array.flat]).reshape(array.shape)
    present = array[~gaps]
    for at, item in enumerate(present):  # Python compares integers with floats exactly
        if isinstance(item, np.integer | np.floating | np.bool_):
            present[at] = item.item()
    try:
        return _with_gaps(_dense_ranks(present), gaps, name)
    except TypeError as error:
        raise ValueError(f"{name} holds values that cannot be put in order: {error}") from error


def _is_missing(item: Any, name: str) -> bool:
    if isinstance(item, str | bytes):
        raise _text_error(name, item)
    if isinstance(item, list | tuple | set | dict | np.ndarray):
        raise ValueError(f"{name} must hold single values, not a {type(item).__name__} in each")
    return item is None or type(item).__name__ in ("NAType", "MaskedConstant") or item != item


def _text_error(name: str, example: Any) -> ValueError:
    return ValueError(
        f"{name} holds text, such as {str(example)[:40]!r}. "
        "Convert it to numbers, or to an ordered categorical."
    )


def _from_extension(data: Any, name: str) -> np.ndarray:
    column = getattr(data, "array", data)
    if hasattr(column.dtype, "categories"):
        if not column.dtype.ordered:
            raise ValueError(
                f"{name} is an unordered categorical, and ξ needs an order. "
                "If its categories have one, say so with `.cat.as_ordered()`."
            )
        return np.where(column.codes < 0, np.nan, column.codes)
    gaps = np.asarray(column.isna())
    present = column[~gaps]
    if getattr(column.dtype, "tz", None) is not None:
        present = present.tz_convert(None)
    return _with_gaps(np.asarray(present), gaps, name)


def _from_frame(frame: Any, name: str, by_column: bool) -> np.ndarray:
    dtypes = set(frame.dtypes)
    if len(dtypes) <= 1 and all(isinstance(d, np.dtype) and d.kind != "O" for d in dtypes):
        return _from_array(frame.to_numpy(), name)
    categorical = [dtype for dtype in dtypes if hasattr(dtype, "categories")]
    if by_column or (categorical and len(dtypes) == 1):
        columns = [as_ordered(data, f"column {key!r} of {name}") for key, data in frame.items()]
        return np.stack(columns, axis=1, dtype=np.float64)
    if categorical:
        raise ValueError(f"{name} has columns with different categories, which share no order")
    return _from_array(frame.astype(object).to_numpy(), name)
