"""The example notebook, in a real kernel."""

import base64
import json
import re
import sys

import pytest
from commands import ROOT, needs

NOTEBOOK = ROOT / "examples/analysis.ipynb"
NUMBER = r"(-?\d\.\d+) \[(-?\d\.\d+), (-?\d\.\d+)\]"


@pytest.fixture(scope="module")
def shown(tmp_path_factory):
    """Run it, and return each cell's one output by the cell's last line."""
    nbclient, nbformat, _ = map(needs, ("nbclient", "nbformat", "ipykernel"))
    home, work = (tmp_path_factory.mktemp(name) for name in ("jupyter", "work"))
    (spec := home / "kernels/under-test").mkdir(parents=True)
    argv = [sys.executable, "-m", "ipykernel_launcher", "-f", "{connection_file}"]
    (spec / "kernel.json").write_text(json.dumps({"argv": argv, "language": "python"}))
    notebook = nbformat.read(NOTEBOOK, as_version=4)
    notebook.cells.append(nbformat.v4.new_code_cell("import sys\nprint(sys.executable)"))
    with pytest.MonkeyPatch.context() as patch:
        for name in ("JUPYTER_PATH", "JUPYTER_RUNTIME_DIR", "IPYTHONDIR"):
            patch.setenv(name, str(home))
        patch.delenv("MPLBACKEND")  # The kernel then draws inline, as it does for a user.
        nbclient.execute(notebook, cwd=str(work), kernel_name="under-test", timeout=120)
    assert list(work.iterdir()) == []
    cells = [each for each in notebook.cells if each.get("outputs")]
    assert [each.outputs for each in cells if len(each.outputs) > 1] == []
    return {each.source.splitlines()[-1]: each.outputs[0] for each in cells}


def test_it_is_stored_without_outputs():
    cells = json.loads(NOTEBOOK.read_text("utf-8"))["cells"]
    assert {len(each["outputs"]) for each in cells if each["cell_type"] == "code"} == {0}


def test_it_shows_each_kind_briefly_and_near_the_truth(shown):
    """This is one test, so that parallel workers start only one kernel."""
    assert shown["print(sys.executable)"].text.strip() == sys.executable
    truths = {"result": 0.88, "windows": 0.88, "result.groups": 0.88, "comparison": 0.04}
    assert len(shown) == 3 * len(truths) + 1
    for name, truth in truths.items():
        view = shown[name].data
        assert len(view["text/html"]) < 2500
        assert len(view["text/plain"]) < 800
        assert "SIMULATED" in view["text/html"]
        assert "99% confidence" in view["text/html"]
        _, low, high = map(float, re.search(NUMBER, view["text/html"]).groups())
        assert truth - 0.05 < low < truth < high < truth + 0.05

        (table,) = (each for line, each in shown.items() if line.startswith(f"{name}.to_pandas"))
        assert "<th>fidelity_low</th>" in table.data["text/html"]
        assert base64.b64decode(shown[f"{name}.plot();"].data["image/png"]).startswith(b"\x89PNG")
