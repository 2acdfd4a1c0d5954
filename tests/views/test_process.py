"""Plots neither change matplotlib's settings nor depend on them."""

import io
import os
import subprocess
import sys

import matplotlib
import pytest
from matplotlib import style
from support import SPECS, example

import optdesign


def picture(result):
    result.plot("rule").savefig(content := io.BytesIO(), format="png", dpi=40)
    return content.getvalue()


def test_a_dark_style_leaves_the_picture_as_it_is_and_is_left_as_it_is():
    result = optdesign.solve(example("gehan"))
    plain = picture(result)
    with style.context("dark_background"):
        before = repr(dict.items(matplotlib.rcParams))
        assert picture(result) == plain
        assert repr(dict.items(matplotlib.rcParams)) == before


@pytest.mark.parametrize(("backend", "kept"), [("absent_inline", False), ("pdf", True)])
@pytest.mark.slow
def test_a_report_needs_no_backend_and_keeps_the_users(backend, kept):
    code = (
        f"import optdesign, os, sys; page = optdesign.report({str(SPECS / 'precision.toml')!r}, runs=100).to_html();"
        "import matplotlib; chosen = dict.get(matplotlib.rcParams, 'backend') == os.environ['MPLBACKEND'];"
        "print('<svg' in page, 'matplotlib.pyplot' in sys.modules, chosen)"
    )
    ran = subprocess.run([sys.executable, "-c", code], env=os.environ | {"MPLBACKEND": backend}, capture_output=True)
    assert ran.stdout.decode().split() == ["True", "False", str(kept)], ran.stderr.decode()
