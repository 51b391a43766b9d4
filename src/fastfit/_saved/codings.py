"""What a formula has learnt about its variables."""

import numpy as np

from fastfit._formula.codings import Coding, Levels, Orthogonal, Plain, Powers
from fastfit._saved import labels
from fastfit._saved.data import TIMES
from fastfit._saved.record import Entry, Live, Record

_MOST_ORDER = 8
_NAMES: dict[type, str] = {
    Plain: "variate",
    Powers: "powers",
    Orthogonal: "orthogonal",
    Levels: "factor",
}


def write_coding(coding: Coding) -> Record:
    written: Record = {"type": _NAMES[type(coding)]}
    if isinstance(coding, Levels):
        written |= {"levels": Live(coding.levels, labels.write_list), "reference": coding.reference}
        if coding.matrix is not None:
            written |= {"contrasts": coding.matrix, "contrast_names": coding.labels}
        return written | {"spans_factor": coding.whole}
    written["time"] = coding.time
    if isinstance(coding, Powers):
        written |= {"order": coding.order, "origin": float(coding.origin)}
    if isinstance(coding, Orthogonal):
        written |= {"scale": float(coding.scale), "constant": float(coding.constant)}
        written["recurrence"] = coding.recurrence
    return written


def _read_levels(entry: Entry) -> Levels:
    levels = labels.read_list(entry["levels"])
    reference = entry["reference"].whole(0, max(len(levels) - 1, 0))
    names = entry.optional("contrast_names", Entry.texts) or ()
    matrix = entry.optional("contrasts", Entry.array, np.float64, (len(levels), len(names)))
    return Levels(levels, reference, matrix, names, entry["spans_factor"].flag())


def read_coding(entry: Entry) -> Coding:
    kind = entry["type"].choice(_NAMES.values())
    if kind == "factor":
        return _read_levels(entry)
    time = entry.optional("time", Entry.choice, TIMES)
    if kind == "variate":
        return Plain(time)
    order, origin = entry["order"].whole(1, _MOST_ORDER), entry["origin"].number()
    if kind == "powers":
        return Powers(time, order, origin)
    recurrence = entry["recurrence"].array(float, (order, order + 1))
    scale, constant = entry["scale"].number(), entry["constant"].number()
    return Orthogonal(time, order, origin, scale, recurrence, constant)
