"""Draw the manual's pictures: `python -m docs.draw [PAGE ...]`.

A page that shows `images/PAGE.png` is run until it defines `figure`, and that is saved there.
"""

import sys
import tempfile

from tests.pages import ROOT, running

for page in sorted((ROOT / "docs").glob("*.md")):
    picture = f"images/{page.stem}.png"
    text = page.read_text(encoding="utf-8")
    if picture in text and "figure = " in text and page.stem in (sys.argv[1:] or [page.stem]):
        with tempfile.TemporaryDirectory() as folder, running(page, folder, "figure") as module:
            module.figure.savefig(page.parent / picture, dpi=100, bbox_inches="tight")
