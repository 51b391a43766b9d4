"""Labels of groups, levels and rows, as JSON that says each one's type."""

import copy
import datetime
import json
import math
import sys
from collections.abc import Callable, Iterable
from decimal import Decimal
from fractions import Fraction
from pathlib import PosixPath, PurePosixPath
from typing import Any
from uuid import UUID
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from fastfit._data.containers import is_a
from fastfit._saved.record import Damaged, Entry, Live, Record
from fastfit._status import InputError

_MOST_INLINE = 256  # longer lists get a member of their own
_KINDS = "biufSUMm"
_AS_TEXT: dict[type, str] = {
    Decimal: "decimal",
    complex: "complex",
    UUID: "uuid",
    PosixPath: "path",
    PurePosixPath: "pure_path",
    datetime.date: "date",
    datetime.time: "time",
}


def _pandas() -> Any:
    import pandas

    return pandas


def _write_zone(zone: Any, offset: datetime.timedelta | None) -> Any:
    """Its name in the tz database, or failing that its offset in seconds."""
    name = getattr(zone, "key", None) or getattr(zone, "zone", None)
    return name or (None if offset is None else offset.total_seconds())


def _read_zone(zone: Any) -> datetime.tzinfo:
    if isinstance(zone, str):
        return ZoneInfo(zone)
    return datetime.timezone(datetime.timedelta(seconds=zone))


def _ticks(time: Any) -> list[Any]:
    return [int(time.astype(np.int64)), time.dtype.str[1:]]


def _from_ticks(ticks: int, dtype: str) -> Any:
    if dtype[:2] not in ("M8", "m8"):
        raise Damaged(f"{dtype[:20]!r} is not a type of time")
    return np.int64(ticks).view(dtype)


def _write_pandas(label: Any) -> list[Any] | None:
    if is_a(label, "pandas", "Timestamp"):
        return ["timestamp", *_ticks(label.to_numpy()), _write_zone(label.tz, label.utcoffset())]
    if is_a(label, "pandas", "Timedelta"):
        return ["pandas_timedelta", *_ticks(label.to_numpy())]
    if is_a(label, "pandas", "Period"):
        return ["period", label.ordinal, label.freqstr]
    if is_a(label, "pandas", "Interval"):
        return ["interval", write_label(label.left), write_label(label.right), label.closed]
    return {"NAType": ["na"], "NaTType": ["nat"]}.get(type(label).__name__)


def _write_numpy(label: np.generic) -> list[Any] | None:
    if isinstance(label, np.datetime64 | np.timedelta64):
        return ["numpy_time", *_ticks(label)]
    if label.dtype.kind in "biuf" and label.itemsize <= 8:
        return ["numpy", label.dtype.name, write_label(label.item())]
    return ["longdouble", str(label)] if isinstance(label, np.longdouble) else None


def write_label(label: Any) -> Any:
    """A plain value of JSON, or a list of a tag and the parts."""
    if label is None or type(label) in (str, int, bool):
        return label
    if tagged := (_write_numpy if isinstance(label, np.generic) else _write_pandas)(label):
        return tagged
    if type(label) in _AS_TEXT:
        return [_AS_TEXT[type(label)], str(label)]
    if isinstance(label, str):
        return str.__str__(label)
    if isinstance(label, int):
        return int(label)
    if isinstance(label, float):
        return float(label) if math.isfinite(label) else ["float", str(float(label))]
    if isinstance(label, bytes):
        return ["bytes", label.hex()]
    if isinstance(label, tuple):
        return ["tuple", *map(write_label, label)]
    if isinstance(label, Fraction):
        return ["fraction", label.numerator, label.denominator]
    if isinstance(label, datetime.datetime):
        return ["datetime", label.isoformat(), _write_zone(label.tzinfo, label.utcoffset())]
    if isinstance(label, datetime.timedelta):
        return ["timedelta", label.days, label.seconds, label.microseconds]
    raise InputError(
        f"The label {repr(label)[:80]} cannot be saved: it is a {type(label).__name__}, and making "
        "one would need your code. Convert the labels to text, numbers, dates or tuples of them, "
        "and fit again; or use pickle."
    )


def _read_timestamp(ticks: int, dtype: str, zone: Any) -> Any:
    time = _pandas().Timestamp(_from_ticks(ticks, dtype))
    return time if zone is None else time.tz_localize("UTC").tz_convert(_read_zone(zone))


def _read_datetime(text: str, zone: Any) -> datetime.datetime:
    time = datetime.datetime.fromisoformat(text)
    return time if zone is None else time.astimezone(_read_zone(zone))


def _read_numpy(name: str, value: Any) -> Any:
    dtype, value = np.dtype(str(name)), read_label(value)
    if dtype.kind not in "biuf" or not isinstance(value, int | float):
        raise Damaged("a label is not the number that it says")
    return dtype.type(value)


_READERS: dict[str, Callable[..., Any]] = {
    "float": float,
    "decimal": lambda text: Decimal(str(text)),
    "complex": complex,
    "fraction": lambda above, below: Fraction(above, int(below)),
    "bytes": bytes.fromhex,
    "uuid": UUID,
    "path": PosixPath,
    "pure_path": PurePosixPath,
    "tuple": lambda *parts: tuple(map(read_label, parts)),
    "date": datetime.date.fromisoformat,
    "time": datetime.time.fromisoformat,
    "datetime": _read_datetime,
    "timedelta": datetime.timedelta,
    "numpy": _read_numpy,
    "longdouble": lambda text: np.longdouble(str(text)),
    "numpy_time": _from_ticks,
    "timestamp": _read_timestamp,
    "pandas_timedelta": lambda *time: _pandas().Timedelta(_from_ticks(*time)),
    "period": lambda ordinal, freq: _pandas().Period(ordinal=ordinal, freq=freq),
    "interval": lambda a, b, closed: _pandas().Interval(read_label(a), read_label(b), closed),
    "na": lambda: _pandas().NA,
    "nat": lambda: _pandas().NaT,
}


def read_label(value: Any) -> Any:
    if value is None or isinstance(value, str | int | float):
        return value
    if not (isinstance(value, list) and value and value[0] in _READERS):
        raise Damaged("a label is of no known type")
    return _READERS[value[0]](*value[1:])


def write_list(labels: Iterable[Any]) -> Any:
    written = [write_label(label) for label in labels]
    if len(written) <= _MOST_INLINE:
        return written
    return {"json": np.frombuffer(json.dumps(written, separators=(",", ":")).encode(), "u1")}


def read_list(entry: Entry) -> list[Any]:
    written = entry.value
    if isinstance(written, Live):
        return list(written.value)
    if isinstance(written, dict):
        written = json.loads(entry["json"].array(np.uint8, (None,)).tobytes())
    entry.require(isinstance(written, list), "a list of labels")
    return [read_label(label) for label in written]


def _is_plain(dtype: Any) -> bool:
    return isinstance(dtype, np.dtype) and dtype.kind in _KINDS and dtype.char != "g"


def write_vector(labels: NDArray[Any]) -> Any:
    return labels if _is_plain(labels.dtype) else write_list(labels)


def read_vector(entry: Entry) -> NDArray[Any]:
    if isinstance(entry.value, Live):
        return np.asarray(entry.value.value)
    if isinstance(entry.value, np.ndarray):
        values = entry.any_array(_KINDS, (None,))
        return values.astype(values.dtype.newbyteorder("="))
    labels = read_list(entry)
    return np.fromiter(labels, object, len(labels))


def write_index(index: Any) -> Record:
    """A pandas index, or a vector."""
    name = getattr(index, "name", None)
    head: Record = {"name": name if isinstance(name, str) else None}
    if is_a(index, "pandas", "RangeIndex"):
        return head | {"range": [index.start, index.stop, index.step]}
    zone = getattr(index, "tz", None)
    if zone is not None and (known := _write_zone(zone, zone.utcoffset(None))) is not None:
        return head | {"values": index.tz_convert(None).to_numpy(), "zone": known}
    values = np.asarray(index)
    head["text"] = str(index.dtype) == "str"  # pandas' own dtype, in place of objects
    return head | {"values": values if _is_plain(values.dtype) else write_list(index)}


def read_index(entry: Entry, n: int) -> Any:
    if isinstance(entry.value, Live):
        return copy.deepcopy(entry.value.value)
    name = entry.optional("name", Entry.text)
    if (steps := entry.get("range")) is not None:
        ends = (item.whole(-sys.maxsize, sys.maxsize) for item in steps.items())
        index = _pandas().RangeIndex(range(*ends), name=name)
    else:
        values = read_vector(entry["values"])
        dtype: Any = object if values.dtype.kind in "OS" else None
        dtype = "str" if entry.optional("text", Entry.flag) else dtype
        index = _pandas().Index(values, dtype, name=name, tupleize_cols=False)
    if (zone := entry.get("zone")) is not None:
        index = index.tz_localize("UTC").tz_convert(_read_zone(zone.value))
    entry.require(len(index) == n, f"{n} labels")
    return index
