"""The manual's examples run, and its links and lists are complete."""

import re
from importlib.util import find_spec
from pathlib import Path

import pytest

import sn_sparse as sn

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", ROOT / "datasets/README.md", *sorted(ROOT.glob("docs/*.md"))]
EXAMPLE = re.compile(r"^```python\n(.*?)^```", re.MULTILINE | re.DOTALL)
OPTIONAL_IMPORT = re.compile(r"^import (jax|torch|pylops|pyproximal)\b", re.MULTILINE)


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if page.parent.name != "datasets" and EXAMPLE.search(page.read_text())],
    ids=lambda page: page.name,
)
def test_examples_run(page, tmp_path, monkeypatch):
    text = page.read_text()
    if "sn_sparse.distributed" in "".join(EXAMPLE.findall(text)):
        pytest.importorskip("mpi4py")
    (tmp_path / "datasets").symlink_to(ROOT / "datasets")
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "example"}
    for example in EXAMPLE.finditer(text):
        if not all(map(find_spec, OPTIONAL_IMPORT.findall(example[1]))):
            continue
        padding = "\n" * text.count("\n", 0, example.start(1))  # so that errors name the right line
        exec(compile(padding + example[1], str(page), "exec"), namespace)


def test_links_lead_somewhere():
    for page in PAGES:
        for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
            path = page.parent / target if target else page
            assert path.exists(), f"{page.name} links to {target}"
            if anchor:
                headings = re.findall(r"^#+ (.*)", path.read_text().lower(), re.MULTILINE)
                assert anchor in [re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings]


def test_every_page_and_status_is_listed():
    readme, reference = (ROOT / "README.md").read_text(), (ROOT / "docs/statuses.md").read_text()
    assert [page.name for page in ROOT.glob("docs/*.md") if f"docs/{page.name}" not in readme] == []
    assert [s.name for s in sn.Status if f"| {s.value} | `{s.name}` |" not in reference] == []
