"""The README and the manual: their examples print what is shown, and the reference is complete."""

import re

import pytest

import kfjax as kf
from tests.pages import ROOT, examples, running

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
# test_embedding.py and test_tracking.py run these, and go on to check their results.
PAGES.remove(ROOT / "docs" / "tracking.md")
PAGES.remove(ROOT / "docs" / "embedding.md")


@pytest.mark.slow
@pytest.mark.parametrize("page", [page for page in PAGES if examples(page)], ids=lambda p: p.name)
def test_examples_print_what_is_shown(page, tmp_path):
    with running(page, tmp_path) as module:
        assert any(not name.startswith("_") for name in vars(module))


@pytest.mark.parametrize("shown", ["mean 1.24 sd 2", "mean 1.23", "... sd 3", ""])
def test_a_wrong_output_is_noticed(shown, tmp_path):
    page = tmp_path / "page.md"
    page.write_text(f"```python\nprint('mean 1.23 sd 2')\n```\n\n```text\n{shown}\n```\n")
    with pytest.raises(AssertionError, match="prints\nmean 1.23 sd 2"), running(page, tmp_path):
        pass


def test_reference_has_each_public_name_once():
    text = (ROOT / "docs" / "reference.md").read_text(encoding="utf-8")
    public = {*kf.__all__, *(f"adaptive.{name}" for name in kf.adaptive.__all__)} - {"adaptive"}
    documented = re.findall(r"^::: kfjax\.(\S+)$", text, re.MULTILINE)
    assert sorted(documented) == sorted(name for name in public if not name.startswith("_"))
