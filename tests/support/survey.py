"""Tests with thousands of cases, of which an ordinary run takes a fixed share."""

import os
import zlib

import pytest

#: A factor on every share. ``make test-wide`` sets it.
WIDTH = int(os.environ.get("MOCOPULA_TEST_WIDTH", "1"))


def share_of(names, cases, count):
    """Parametrize a test. A new case leaves nearly all of the share as it was."""
    share = set(sorted(cases, key=lambda case: zlib.crc32(repr(case).encode()))[: count * WIDTH])
    return pytest.mark.parametrize(names, [case for case in cases if case in share])
