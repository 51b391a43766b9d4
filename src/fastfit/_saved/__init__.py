"""Saved and compact fits. docs/saving.md defines the format.

A fit is written as a *record*: nested dicts and lists of plain values and arrays, in the format's
own terms. `archive` puts a record in a file and takes it out. `fits` goes between records and
results, with a module for each kind of model. A compact fit is one that is read back at once from
a record without rows.
"""
