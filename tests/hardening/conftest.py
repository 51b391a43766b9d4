import sys

import pytest

from tests.support import python


@pytest.fixture
def restless():
    """Python changes threads as often as it can."""
    usual = sys.getswitchinterval()
    sys.setswitchinterval(1e-6)
    yield
    sys.setswitchinterval(usual)


@pytest.fixture
def in_a_new_process(request):
    """Call a function of the test's file there: it may crash, hang or need a cold start."""

    def call(function, **environment):
        code = f"""
            import faulthandler, sys
            faulthandler.enable()
            sys.path.insert(0, {str(request.config.rootpath)!r})
            from tests.hardening.{request.path.stem} import {function.__name__} as function
            function()
        """
        outcome = python(code, OPENBLAS_NUM_THREADS="1", **environment)
        assert outcome.returncode == 0, outcome.stdout + outcome.stderr

    return call
