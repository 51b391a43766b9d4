"""Groups whose rows lie in several chunks. Dask's shuffle brings each group's rows together.

A first pass finds the labels and counts their rows. The groups are then dealt out in order, into
as many chunks as there were, so the result is known in its shape and is sorted.
"""

from typing import Any, NamedTuple

import dask.dataframe as dd
import numpy as np
import pandas as pd
from dask.dataframe.dispatch import concat

from fastfit._data import containers
from fastfit._data.groups import Groups
from fastfit._data.labels import key_columns, read_labels
from fastfit._data.problem import read_groups
from fastfit._distributed.blocks import Solved, chunked, only_item, over_chunks, solve
from fastfit._distributed.calls import Call, Leaf
from fastfit._distributed.formulas import Formula, Survey, keys_of, merge_surveys, survey_part
from fastfit._distributed.parts import Parts, reduce
from fastfit._distributed.tasks import Tasks
from fastfit._results.prediction import label_positions

_ROW_BITS = 40  # of a row's number, below its chunk's


class Census(NamedTuple):
    keys: pd.DataFrame  # a row for each group, in order
    labels: Any
    sizes: Any
    survey: Survey | None


def as_column(value: Any) -> Any:
    """Any column as a pandas Series, without an index of its own."""
    if containers.is_pandas_column(value):
        return pd.Series(getattr(value, "array", value), copy=False)
    if containers.is_categorical(value):
        codes, levels = read_labels(value)
        return pd.Series(pd.Categorical.from_codes(codes, levels))
    if isinstance(value, list | tuple):
        return pd.Series(containers.as_objects(value, "a column")).infer_objects()
    values, hidden = containers.to_numpy(value, "a column")
    if not values.dtype.isnative:
        values = values.astype(values.dtype.newbyteorder())
    column = pd.Series(values, copy=False)
    return column if hidden is None else column.convert_dtypes().mask(hidden)


def _groups(keys: pd.DataFrame) -> Groups:
    return read_groups(keys, len(keys), 1)


def _key_frame(call: Call, values: list[Any]) -> pd.DataFrame:
    by = keys_of(call.keywords(values))
    columns = key_columns(by) or [("", by)]
    return pd.DataFrame({j: as_column(c) for j, (_, c) in enumerate(columns)}, copy=False)


def _census(keys: pd.DataFrame, sizes: Any, survey: Survey | None) -> Census:
    groups = _groups(keys)
    firsts = groups.starts[:-1] if groups.order is None else groups.order[groups.starts[:-1]]
    ends = groups.starts
    if sizes is not None:
        ends = np.append(0, np.cumsum(sizes[groups.rows(np.arange(len(firsts)))]))[ends]
    return Census(keys.iloc[firsts], groups.labels, np.diff(ends), survey)


def _count(call: Call, values: list[Any], n_parts: int) -> Census:
    survey = survey_part(call, values, n_parts) if isinstance(call.function, Formula) else None
    return _census(_key_frame(call, values), None, survey)


def _merge(_: Call, found: list[Census]) -> Census:
    surveys = [census.survey for census in found if census.survey is not None]
    found = [census for census in found if len(census.keys)] or found[:1]
    keys = concat([census.keys for census in found], ignore_index=True)
    sizes = np.concatenate([census.sizes for census in found])
    return _census(keys, sizes, merge_surveys(None, surveys) if surveys else None)


def take_census(call: Call, parts: Parts) -> Census:
    census: Census = reduce(_count, _merge, call, parts)
    return census


def _flatten(value: Any) -> list[Any]:
    if isinstance(value, pd.DataFrame):
        return [as_column(column) for _, column in value.items()]
    return list(map(as_column, value.T if getattr(value, "ndim", 1) == 2 else [value]))


def _like(example: Any, columns: list[Any]) -> Any:
    """The reverse of `_flatten`."""
    if isinstance(example, pd.DataFrame):
        return pd.DataFrame(dict(enumerate(columns)), copy=False).set_axis(example.columns, axis=1)
    if getattr(example, "ndim", 1) == 2:
        names = (f"x{j + 1}" for j in range(len(columns)))
        return dict(zip(names, columns, strict=True))
    return columns[0].rename(containers.name_of(example))


def _frame(values: dict[int, Any], group: Any, first: int) -> pd.DataFrame:
    columns = {f"{j} {k}": c for j, value in values.items() for k, c in enumerate(_flatten(value))}
    rows = np.arange(first, first + len(group))
    return pd.DataFrame(columns | {"group": group, "row": rows}, copy=False)


def _pack(context: tuple[Call, list[int], Any], values: list[Any], part: int) -> pd.DataFrame:
    call, moved, labels = context
    containers.check_indexes({f"argument {j + 1}": value for j, value in enumerate(values)})
    keys = _key_frame(call, values)
    groups, group = _groups(keys), np.full(len(keys), -1)
    members = np.arange(len(groups.labels))
    group[groups.rows(members)] = label_positions(labels, groups.labels).repeat(
        np.diff(groups.starts)
    )
    frame = _frame({j: values[j] for j in moved}, group, part << _ROW_BITS)
    # It is for the fit to say whether a row without a label is an error.
    return (
        frame if call.form["missing"] == "raise" or group.min(initial=0) == 0 else frame[group >= 0]
    )


def _solve(context: tuple[Call, list[Any], list[int], int], frame: Any, *by_fit: Any) -> Solved:
    call, values, per_fit, n_tasks = context
    frame = frame.iloc[np.lexsort((frame["row"], frame.index))]
    group, frame, values = frame.index.to_numpy(), frame.reset_index(drop=True), list(values)
    for j, example in enumerate(values):
        if names := [name for name in frame.columns if name.startswith(f"{j} ")]:
            values[j] = _like(example, [frame[name] for name in names])
    for j, chunk in zip(per_fit, by_fit, strict=True):
        values[j] = only_item(chunk)
    by = group if group[0] >= 0 else np.ma.masked_less(group, 0)
    return solve(call.given(by=by), values, n_tasks)


def solve_groups(
    call: Call,
    leaves: list[Leaf],
    parts: Parts,
    stand_ins: list[Any],
    census: Census,
    shape: tuple[int, ...],
) -> Any:
    """As `solve_blocks`."""
    before = np.cumsum(census.sizes) - census.sizes
    bucket = (before / census.sizes.sum() * len(parts.keys)).astype(int)
    firsts = np.flatnonzero(np.diff(bucket, prepend=-1)).tolist()
    chunks = (*((n,) for n in shape[:-1]), tuple(np.diff([*firsts, shape[-1]]).tolist()))

    moved = [j for j, leaf in enumerate(leaves) if leaf.by_row and leaf.argument != "by"]
    tasks = Tasks(parts.tasks)
    context = tasks.constant((call, moved, census.labels))
    frames = [tasks.add(_pack, context, keys, part) for part, keys in enumerate(parts.keys)]
    examples = {j: stand_ins[j] for j in moved}
    meta = _frame(examples, np.zeros(len(stand_ins[moved[0]]), int), 0).iloc[:0]
    packed = tasks.as_array(frames, ((1,) * len(frames),), object)
    unknown = (None,) * (len(frames) + 1)
    whole = dd.from_graph(packed.dask, meta, unknown, packed.__dask_keys__(), "fastfit-rows")
    buckets = whole.set_index("group", divisions=[-1, *firsts[1:], shape[-1]]).to_delayed()

    tasks = Tasks()
    rows = tasks.as_array(tasks.take(buckets), chunks[-1:], object)
    per_fit = [j for j, leaf in enumerate(leaves) if not leaf.by_row]
    arrays = [(rows, range(len(shape) - 1, len(shape)))]
    arrays += [chunked(leaves[j], chunks) for j in per_fit]
    return over_chunks(_solve, (call, stand_ins, per_fit, len(firsts)), arrays, chunks)
