"""Every Python block of the README and the manual runs. A page's blocks share one namespace."""

import re
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import pyomo_sepnc as sepnc

ROOT = Path(__file__).resolve().parents[1]
BLOCK = re.compile(r"^```python\n(.*?)^```", re.MULTILINE | re.DOTALL)
PAGES = [
    page for page in (ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))) if BLOCK.search(page.read_text("utf-8"))
]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.relative_to(ROOT).as_posix())
def test_the_blocks_of_a_page_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("agg")
    text, namespace = page.read_text("utf-8"), {"__name__": "__main__"}
    try:
        for block in BLOCK.finditer(text):
            lines_above = "\n" * text.count("\n", 0, block.start(1))  # so that a traceback shows the page's line
            exec(compile(lines_above + block[1], str(page), "exec"), namespace)
    except sepnc.SepncError as error:
        if re.match(r"The solver '(cbc|glpk)' is not available", str(error)):
            pytest.skip(str(error))
        raise
    finally:
        plt.close("all")


def test_the_reference_has_every_public_name():
    listed = re.findall(r"^::: \S+\.(\w+)$", (ROOT / "docs" / "api.md").read_text("utf-8"), re.MULTILINE)
    assert set(sepnc.__all__) - {"__version__"} <= set(listed)
