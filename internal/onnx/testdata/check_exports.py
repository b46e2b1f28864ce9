"""Checks exported models with ONNX's checker and ONNX Runtime.

KILN_ONNX_KEEP=DIR go test ./internal/onnx -run TestNodeCases
python check_exports.py DIR
"""

import sys
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np
import onnx
import onnxruntime


def tensors(case: Path, kind: str) -> dict[str, Any]:
    stored = [onnx.load_tensor(str(path)) for path in case.glob(f"{kind}_*.pb")]
    return {t.name: onnx.numpy_helper.to_array(t) for t in stored}


def check(case: Path) -> str:
    model = onnx.load(str(case / "model.onnx"))
    onnx.checker.check_model(model, full_check=True)
    inputs, want = tensors(case, "input"), tensors(case, "output")
    if any(t.dtype.name == "bfloat16" for t in [*inputs.values(), *want.values()]):
        return "valid, but ONNX Runtime takes no bf16 from NumPy"
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = 1
    options.log_severity_level = 4
    try:
        session = onnxruntime.InferenceSession(model.SerializeToString(), options)
    except onnxruntime.capi.onnxruntime_pybind11_state.NotImplemented:
        return "valid, but ONNX Runtime has no kernel for it"
    for name, got in zip(want, session.run(list(want), inputs), strict=True):
        rtol = 2e-3 if got.dtype == np.float16 else 1e-3
        np.testing.assert_allclose(got, want[name], rtol=rtol, atol=1e-5, strict=True)
    return "valid, and ONNX Runtime agrees"


def main() -> int:
    counts: Counter[str] = Counter()
    for case in sorted(Path(sys.argv[1]).iterdir()):
        try:
            counts[check(case)] += 1
        except Exception as error:  # noqa: BLE001
            counts["failed"] += 1
            print(f"{case.name}: {' '.join(str(error).split())[:300]}")
    for result, count in counts.most_common():
        print(f"{count:5} {result}")
    return 1 if counts["failed"] or not counts else 0


if __name__ == "__main__":
    sys.exit(main())
