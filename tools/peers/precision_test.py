import sys

import pytest

import bench
import manual
import results
import samples
from measure import Block
from precision_report import detail, summary
from precision_rig import sound
from process import BenchError
from quantise import Form, tail
from results import Cell, Run
from store import cached


def cell():
    times = {"kiln": [0.002], "kiln_f32": [0.001], "openvino": [0.003]}
    return Cell(
        "net",
        1,
        errors={"kiln": 0.05, "openvino": 0.07},
        forms={"kiln": "all int8", "openvino": "7-bit"},
        left_out={"onnxruntime": "no int8"},
        blocks=[Block(times, False)] * 10,
        agreement={"kiln": [63, 64], "openvino": [60, 64]},
        passed_over={"openvino": {"8-bit": "30.0%"}},
    )


def test_accuracy_stands_beside_each_time_and_f32_is_no_peer():
    text = summary([cell()])
    row = "| net | 1 | 1.00 | 2.00 | 5.0%, 63/64 | left out |  | 3.00 | 7.0%, 60/64 |"
    assert f"{row} 1.50 (1.50 to 1.50) |" in text
    assert f"| Geometric mean | 1 |{'  |' * 7} 1.50 (1.50 to 1.50) |" in text
    assert "ONNX Runtime is left out of net: no int8." in text
    assert "| net | all int8 |  | 7-bit |" in text
    assert "| OpenVINO, 8-bit | 30.0% |  |  | not timed |" in detail(cell())


def test_a_failed_cell_leaves_no_mean():
    text = summary([cell(), Cell("other", 1, failure="wrong")])
    assert "| incomplete |" in text and "other failed: wrong." in text


def test_a_saved_run_rewrites_its_precisions_region(tmp_path):
    page = tmp_path / "precision-results.md"
    page.write_text(
        "".join(f"<!-- peers:{n} -->old {n}<!-- /peers:{n} -->" for n in ("int8", "bf16"))
    )
    Run("run", "CPU", None, cells=[cell()], precision="int8").save(tmp_path / "run.json")
    manual.write(results.load(tmp_path / "run.json"), tmp_path)
    text = page.read_text()
    assert "old int8" not in text and "old bf16" in text and "63/64" in text
    page.write_text("")
    with pytest.raises(BenchError, match=r"precision-results\.md: .*peers:bf16"):
        manual.check("bf16", tmp_path)


def test_the_manual_gets_no_paths():
    line = bench.command_line(
        "--work /w --photos=/p --sentences /s --blocks 10 --write-docs".split()
    )
    assert line == "tools/peers/run --photos PHOTOS --sentences SENTENCES --blocks 10"


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--photos p", "--photos only goes with --precision"),
        ("--precision bf16 --peers onnxruntime", "compared with openvino, not onnxruntime"),
        ("--precision int8 --layers", "are for f32"),
        ("--precision int8 --prepare --write-docs", "times nothing"),
        ("--precision int8 --from-json run.json", "measures nothing"),
    ],
)
def test_flags_without_effect_are_refused(monkeypatch, capsys, flags, message):
    monkeypatch.setattr(sys, "argv", ["run", *flags.split()])
    with pytest.raises(SystemExit):
        bench.parse_args(2)
    assert message in capsys.readouterr().err


def test_a_form_is_sound_within_twice_the_best_error():
    static, dynamic = Form("peer", "percentile"), Form("peer", "dynamic")
    assert sound({static: 0.2, dynamic: 0.1}) == [static, dynamic]
    assert sound({static: 0.21, dynamic: 0.1}) == [dynamic]


def test_the_tail_is_what_no_product_reads():
    nodes = [
        ("conv", True, ["x"], ["a"]),
        ("early exit", False, ["a"], ["y"]),
        ("relu", False, ["a"], ["b"]),
        ("head", True, ["b"], ["c"]),
        ("decode", False, ["c"], ["z"]),
    ]
    assert tail(nodes) == ["early exit", "decode"]


def test_calibration_never_sees_what_is_judged():
    seen, unseen = samples.draw(range(10), (3, 7), "photos")
    assert sorted(seen + unseen) == list(range(10)) and len(seen) == 3
    assert samples.draw("abcdefghij", (3, 7), "photos")[1] == ["abcdefghij"[i] for i in unseen]
    with pytest.raises(BenchError, match="there are 9 photos, want at least 10"):
        samples.draw(range(9), (3, 7), "photos")


def test_repeated_sentences_count_once(tmp_path):
    (tmp_path / "text").write_text("same\n\n same \n")
    with pytest.raises(BenchError, match="there are 1 distinct sentences"):
        samples.sentences(tmp_path, tmp_path / "text", (1, 1), "unused")


def test_a_result_is_made_once_for_each_recipe_and_never_in_part(tmp_path):
    def fail(folder):
        (folder / "half").touch()
        raise BenchError("stopped")

    with pytest.raises(BenchError):
        cached(tmp_path, "step", 1, fail)
    assert not list(tmp_path.iterdir())
    first = cached(tmp_path, "step", 1, lambda folder: (folder / "whole").touch())
    assert cached(tmp_path, "step", 1, fail) == first and (first / "whole").exists()
    assert cached(tmp_path, "step", 2, lambda folder: None) != first
