"""`functools.cached_property` as it is from Python 3.12.

In 3.11 all instances share a lock. Threads then take turns, and a child that is forked while
another thread holds it waits for ever.
"""

import functools
import sys
from contextlib import nullcontext
from typing import TYPE_CHECKING

if TYPE_CHECKING or sys.version_info >= (3, 12):
    from functools import cached_property as cached_property
else:

    class cached_property(functools.cached_property):
        def __init__(self, function):
            super().__init__(function)
            self.lock = nullcontext()
