from xml.etree import ElementTree

import pytest

import manual
import report
import results
from convert import with_hints
from measure import Block
from process import BenchError
from results import Cell, Run


def cell(model, **peers):
    times = {"kiln": [0.001]} | {peer: [ratio / 1000] for peer, ratio in peers.items()}
    blocks = [Block(times, False)] * 10 + [Block(times | {"kiln": [9]}, True)]
    return Cell(model, 1, errors=dict.fromkeys(times, 0), blocks=blocks)


def test_the_mean_takes_each_cells_fastest_peer():
    cells = [cell("a", openvino=1, ncnn=3), cell("b", openvino=4)]
    cells[1].left_out["ncnn"] = "no such layer"
    text = report.summary(cells)
    assert "| b | 1 | 1.00 | 4.00 | left out | 4.00 (4.00 to 4.00) |" in text
    assert "| Geometric mean | 1 |  |  |  | 2.00 (2.00 to 2.00) |" in text
    assert "ncnn is left out of b: no such layer." in text
    cells.append(cell("c", openvino=4))
    cells[2].left_out["ncnn"] = "no such layer"
    assert "ncnn is left out of b, c: no such layer." in report.summary(cells)


def test_a_failed_cell_leaves_no_mean():
    text = report.summary([cell("a", ncnn=3), Cell("b", 1, failure="wrong")])
    assert "| incomplete |" in text and "b failed: wrong." in text


def test_a_step_is_held_against_its_higher_floor():
    step = {"layers": ["fc", "relu"], "kernel": "k", "median_ms": 6, "flop": 2e6, "bytes": 3e5}
    text = report.floors(Cell("a", 1, layers=[step], limits={"peak": 1e9, "bandwidth": 1e8}))
    assert "| fc +1 | k | 6.000 | 2.000 | 3.000 | 2.00 |" in text


@pytest.mark.parametrize(("isa", "written"), [(None, "main"), ("avx2", "avx2")])
def test_a_saved_run_rewrites_only_its_regions(tmp_path, isa, written):
    names = ("main", "others", "avx2")
    page = tmp_path / "speed.md"
    page.write_text("".join(f"<!-- peers:{n} -->old {n}<!-- /peers:{n} -->prose\n" for n in names))
    Run("run", "CPU", isa, {"ncnn": "7"}, [cell("resnet50", ncnn=2)]).save(tmp_path / "run.json")
    manual.write(results.load(tmp_path / "run.json"), tmp_path)
    text = page.read_text()
    assert [n for n in names if f"old {n}" not in text] == [written]
    assert text.count("prose") == 3 and "on CPU, with ncnn 7." in text
    if isa:
        assert not (tmp_path / "speed.svg").exists()
    else:
        assert "2.00" in ElementTree.parse(tmp_path / "speed.svg").getroot().itertext()


def test_a_missing_marker_is_named():
    with pytest.raises(BenchError, match="/peers:main"):
        manual.replace_region("<!-- peers:main -->", "main", "")


def test_hints_describe_a_layers_outputs():
    shapes = {"y": [1, 2, 1, 1, 1], "z": [3, 4, 5, 1, 6]}
    hinted = with_hints("7767517\n1 3\nSlice s 1 2 x y z 1=0\n", shapes)
    assert hinted.endswith("x y z 1=0 -23330=10,1,2,1,1,1,3,4,5,1,6\n")
