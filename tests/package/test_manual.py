import re
import runpy
from pathlib import Path

import npe2
import pytest
from registries import own_registry  # noqa: F401

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def examples(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text(encoding="utf-8"), re.MULTILINE | re.DOTALL)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", [page for page in PAGES if examples(page)], ids=lambda page: page.name)
def test_the_examples_run(page, tmp_path, monkeypatch):
    from napari.components import ViewerModel

    npe2.PluginManager.instance().discover()
    monkeypatch.chdir(tmp_path)
    names = {"viewer": ViewerModel(), "__name__": "manual"}
    for example in examples(page):
        exec(compile(example, page.name, "exec"), names)
    assert names["nd"].__name__ == "napari_deblur"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"


def test_the_reference_is_current():
    script = runpy.run_path(ROOT / "docs" / "reference.py")
    assert script["PAGE"].read_text(encoding="utf-8") == script["page"](), "run python docs/reference.py"
