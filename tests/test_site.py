"""The site that `make docs` builds works from disk, without a network."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

import abm
from abm import extend
from tests.browser import browser, visit

ROOT = Path(__file__).parents[1]


def test_the_api_reference_lists_each_public_name_once():
    pages = "".join(page.read_text(encoding="utf-8") for page in ROOT.glob("docs/api/*.md"))
    public = [f"{module.__name__}.{name}" for module in (abm, extend) for name in module.__all__]
    assert sorted(re.findall(r"^::: (\S+)", pages, re.M)) == sorted(public)


def test_search_pictures_formulas_and_links_out_of_docs_work_from_disk(tmp_path):
    pytest.importorskip("material", reason="MkDocs is missing: install the docs extra")
    with browser() as chromium:
        command = [sys.executable, "-m", "mkdocs", "build", "--site-dir", tmp_path]
        built = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
        assert built.returncode == 0, built.stderr
        with visit(chromium, (tmp_path / "model.html").as_uri(), width=1400) as tab:
            page = tab.page
            widths = page.eval_on_selector_all("article img", "all => all.map(image => image.naturalWidth)")
            assert widths and all(widths)

            page.get_by_placeholder("Search").press_sequentially("load_experiment")
            page.locator(".md-search-result a[href*='#abm.load_experiment']").wait_for(state="attached")

            page.goto((tmp_path / "extending.html").as_uri())
            page.locator("article a[href*='hot_water.py']").first.click()
            page.wait_for_url("**/repository/examples/hot_water.py.html")
            source = (ROOT / "examples/hot_water.py").read_text(encoding="utf-8")
            assert page.locator("article pre code").text_content().strip() == source.strip()

            page.goto((tmp_path / "repository/notebooks/4-monte-carlo.ipynb.html").as_uri())
            assert page.locator("article math").count() and not page.locator(".arithmatex").count()
            assert tab.errors == [] and tab.refused == []
