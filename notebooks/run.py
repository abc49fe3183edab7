"""Execute the notebooks, and fail on any error or warning.

    python notebooks/run.py [--save] [NOTEBOOK ...]

The files stay as they are, unless `--save` asks for their outputs to be renewed.
"""

import argparse
import base64
import io
import sys
import time
from pathlib import Path

import nbclient
import nbformat
from PIL import Image
from traitlets.config import Config

FOLDER = Path(__file__).parent


def execute(path):
    """The notebook with new outputs. An error in a cell raises."""
    notebook = nbformat.read(path, as_version=4)
    return nbclient.NotebookClient(
        notebook,
        config=Config({"KernelManager": {"transport_encryption": "auto"}}),
        resources={"metadata": {"path": path.parent}},
        timeout=600,
        coalesce_streams=True,
        record_timing=False,
    ).execute()


def outputs_of(notebook):
    return [output for cell in notebook.cells for output in cell.get("outputs", ())]


def warnings_in(notebook):
    """All that the cells wrote to standard error."""
    return "".join(output.text for output in outputs_of(notebook) if output.get("name") == "stderr")


def shrink_pictures(notebook):
    """Give each picture a palette, which makes it less than half the size."""
    for output in outputs_of(notebook):
        if "image/png" in output.get("data", ()):
            picture = Image.open(io.BytesIO(base64.b64decode(output.data["image/png"])))
            picture.convert("RGB").quantize().save(buffer := io.BytesIO(), "png", optimize=True)
            output.data["image/png"] = base64.b64encode(buffer.getvalue()).decode()


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("notebooks", nargs="*", type=Path, default=sorted(FOLDER.glob("*.ipynb")))
    parser.add_argument("--save", action="store_true", help="write the new outputs to the files")
    arguments = parser.parse_args()
    for path in arguments.notebooks:
        start = time.monotonic()
        notebook = execute(path)
        if warnings := warnings_in(notebook):
            sys.exit(f"{path.name} warned:\n{warnings}")
        if arguments.save:
            shrink_pictures(notebook)
            nbformat.write(notebook, path)
        print(f"{path.name}: {time.monotonic() - start:.0f} s", flush=True)


if __name__ == "__main__":
    main()
