"""Execute the notebooks again, in place.

    python notebooks/run.py [NOTEBOOK ...]

The picture of a cell tagged ``save:NAME`` is also written to docs/images/NAME.png.
"""

import base64
import io
import os
import sys
import tempfile
from pathlib import Path

import nbformat
from nbclient import NotebookClient
from PIL import Image
from traitlets.config import Config

FOLDER = Path(__file__).resolve().parent
NOTEBOOKS = sorted(FOLDER.glob("*.ipynb"))
# What a first run says on one machine, and a reader has no use for.
_NOTICES = ("Compiling the simulation kernels", "Matplotlib is building the font cache")


def executed(path: Path) -> nbformat.NotebookNode:
    """The notebook with fresh outputs, and nothing that depends on the machine or the clock."""
    notebook = nbformat.read(path, as_version=4)
    with tempfile.TemporaryDirectory() as private:
        # Sockets in a private folder need no free port, and no other user can reach them.
        sockets = {"transport": "ipc", "ip": f"{private}/kernel"} if os.name == "posix" else {}
        NotebookClient(
            notebook,
            config=Config({"KernelManager": sockets}),
            timeout=300,
            record_timing=False,
            coalesce_streams=True,
            resources={"metadata": {"path": FOLDER}},
        ).execute(env=os.environ | {"MPLBACKEND": "module://matplotlib_inline.backend_inline"})
    notebook.metadata.language_info = {"name": "python"}
    for cell in notebook.cells:
        if cell.cell_type == "code":
            cell.outputs = [output for output in cell.outputs if not _is_notice(output)]
            for output in cell.outputs:
                if "image/png" in output.get("data", {}):
                    output.data["image/png"] = _smaller(output.data["image/png"])
    return notebook


def _is_notice(output: nbformat.NotebookNode) -> bool:
    return output.get("name") == "stderr" and all(
        line.startswith(_NOTICES) for line in output.text.splitlines()
    )


def _smaller(png: str) -> str:
    """A chart has few colours, so a palette holds it in a third of the bytes."""
    picture = Image.open(io.BytesIO(base64.b64decode(png))).convert("RGB")
    buffer = io.BytesIO()
    picture.quantize(256, Image.Quantize.MAXCOVERAGE).save(buffer, "PNG", optimize=True)
    return base64.b64encode(buffer.getvalue()).decode()


def _save_pictures(notebook: nbformat.NotebookNode) -> None:
    for cell in notebook.cells:
        for tag in cell.metadata.get("tags", ()):
            if tag.startswith("save:"):
                target = FOLDER.parent / "docs" / "images" / f"{tag.removeprefix('save:')}.png"
                target.write_bytes(base64.b64decode(cell.outputs[-1].data["image/png"]))


if __name__ == "__main__":
    for path in map(Path, sys.argv[1:] or NOTEBOOKS):
        print(path.name, flush=True)
        notebook = executed(path)
        nbformat.write(notebook, path)
        _save_pictures(notebook)
