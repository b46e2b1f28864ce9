"""Quantises a model with a peer's own tools. Each step runs in a process of its own.

python quantise.py STEP FORM MODEL_FILE CALIBRATION_DIR EARLIER_STEP_DIR OUTPUT_DIR
"""

import json
import os
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any, Literal

import samples
from peers import import_openvino
from samples import Tensors

REVISION = 1  # Raise it when a step changes, or work folders keep the old results.
PRODUCTS = ("Conv", "ConvTranspose", "Gemm", "MatMul")

# Without VNNI, x86 adds pairs of u8 x s8 products in 16 bits. Only s7 and u8 never saturate.
Weights = Literal["s8", "s7", "u8"]


@dataclass(frozen=True)
class Form:
    """One of a peer's ways to run in a lower precision."""

    peer: str
    # "default" is quantize_static with no settings. "bf16" needs no preparation.
    method: Literal["default", "minmax", "percentile", "dynamic", "nncf", "bf16"]
    weights: Weights = "s8"

    def __str__(self) -> str:
        weights = {"s8": "signed 8-bit", "s7": "7-bit", "u8": "unsigned 8-bit"}[self.weights]
        method = {"minmax": "min-max", "nncf": "NNCF"}.get(self.method, self.method)
        plain = {"default": "default settings", "bf16": "bf16 hint"}
        return plain.get(self.method, f"{method}, {weights} weights")


@dataclass(frozen=True)
class Job:
    form: Form
    model: Path
    calibration: Path
    earlier: Path
    out: Path


@dataclass(frozen=True)
class Reader:
    """ONNX Runtime's CalibrationDataReader."""

    rest: Iterator[Tensors]

    def get_next(self) -> Tensors | None:
        return next(self.rest, None)


def tail(nodes: list[tuple[str, bool, list[str], list[str]]]) -> list[str]:
    """Return the nodes that neither multiply nor lead to one that does, such as the decoding of
    boxes. Quantising them costs accuracy and gains nothing.

    Each node is a name, whether it multiplies, its inputs and its outputs, in the order of running.
    """
    needed: set[str] = set()
    names = []
    for name, multiplies, inputs, outputs in reversed(nodes):
        if multiplies or needed.intersection(outputs):
            needed.update(inputs)
        else:
            names.append(name)
    return names[::-1]


def preprocess(job: Job) -> None:
    """Write ONNX Runtime's pre-processed model, and a mark if it is a transformer."""
    import onnx
    from onnxruntime.quantization.shape_inference import quant_pre_process

    ops = {node.op_type for node in onnx.load(job.model).graph.node}
    if transformer := "LayerNormalization" in ops and bool(ops & {"Softmax", "Attention"}):
        (job.out / "transformer").touch()
    quant_pre_process(
        job.model,
        job.out / "model.onnx",
        skip_symbolic_shape=True,  # The shapes are static.
        skip_optimization=transformer,  # It makes Gemms of MatMuls, and many of those stay in f32.
    )


def op_types(preprocessed: Path) -> list[str] | None:
    """Return what to quantise: in a transformer only the products, or the mask ruins the ranges."""
    return list(PRODUCTS) if (preprocessed / "transformer").exists() else None


def calibration_method(form: Form) -> Any:  # noqa: ANN401
    from onnxruntime.quantization import CalibrationMethod

    return CalibrationMethod.Percentile if form.method == "percentile" else CalibrationMethod.MinMax


def ranges(job: Job) -> None:
    """Calibrate as quantize_static does, but a few samples at a time, and once for all weights."""
    import onnxruntime as ort
    from onnxruntime.quantization import calibrate

    augmented = job.out / "augmented.onnx"
    calibrator = calibrate.create_calibrator(
        job.earlier / "model.onnx",
        op_types(job.earlier),
        str(augmented),
        calibration_method(job.form),
    )
    options = ort.SessionOptions()  # Its own session would take every core.
    options.graph_optimization_level = ort.GraphOptimizationLevel.ORT_DISABLE_ALL
    options.intra_op_num_threads = len(os.sched_getaffinity(0))
    calibrator.infer_session = ort.InferenceSession(augmented, options, ["CPUExecutionProvider"])
    rest = samples.read(job.calibration)
    while chunk := list(islice(rest, 4)):
        calibrator.collect_data(Reader(iter(chunk)))
    calibrate.save_tensors_data(calibrator.compute_data(), job.out / "ranges.json")
    augmented.unlink()
    (job.out / "preprocessed").symlink_to(os.path.relpath(job.earlier, job.earlier.parent / "x"))


def static(job: Job) -> None:
    import onnx
    from onnxruntime.quantization import QuantType, quantize_static

    preprocessed, settings = job.earlier / "preprocessed", {}
    if job.form.method != "default":
        graph = onnx.load(preprocessed / "model.onnx").graph
        nodes = [(n.name, n.op_type in PRODUCTS, [*n.input], [*n.output]) for n in graph.node]
        settings = {
            "per_channel": True,
            "activation_type": QuantType.QUInt8,  # Its fast kernels on x86 take no other.
            "weight_type": QuantType.QUInt8 if job.form.weights == "u8" else QuantType.QInt8,
            "reduce_range": job.form.weights == "s7",
            "op_types_to_quantize": op_types(preprocessed),
            "nodes_to_exclude": tail(nodes),
            # Logits in 256 steps would tie, and a transformer's products feed f32 layers anyway.
            "extra_options": {"OpTypesToExcludeOutputQuantization": ["Gemm", "MatMul"]},
        }
    quantize_static(
        preprocessed / "model.onnx",
        job.out / "model.onnx",
        calibrate_method=calibration_method(job.form),
        calibration_cache_path=job.earlier / "ranges.json",
        **settings,
    )


def dynamic(job: Job) -> None:
    """Fuse what ONNX Runtime's optimiser for transformers can, then scale inputs at run time."""
    import onnx
    from onnxruntime.quantization import quantize_dynamic
    from onnxruntime.transformers.optimizer import optimize_model

    model = optimize_model(str(job.earlier / "model.onnx"), opt_level=0).model
    if all(opset.domain != "com.microsoft" for opset in model.opset_import):
        model.opset_import.append(onnx.helper.make_opsetid("com.microsoft", 1))
    quantize_dynamic(
        model,
        job.out / "model.onnx",
        op_types_to_quantize=["MatMul", "Attention"],  # ConvInteger is slower than f32.
        per_channel=True,
        reduce_range=job.form.weights == "s7",
        extra_options={"DefaultTensorType": onnx.TensorProto.FLOAT},
    )


def nncf(job: Job) -> None:
    ov = import_openvino()
    os.environ["NNCF_CI"] = "1"  # Its own switch for telemetry, whose module cannot load anyway.
    import nncf

    model = ov.Core().read_model(job.model)
    nodes = [
        (
            op.get_friendly_name(),
            "Convolution" in op.get_type_name() or op.get_type_name() == "MatMul",
            [x.get_node().get_friendly_name() for x in op.input_values()],
            [op.get_friendly_name()],
        )
        for op in model.get_ordered_ops()
        if op.get_type_name() not in ("Constant", "Result")
    ]
    inputs = list(samples.read(job.calibration))
    fix = nncf.OverflowFix.ENABLE if job.form.weights == "s7" else nncf.OverflowFix.DISABLE
    quantised = nncf.quantize(
        model,
        nncf.Dataset(inputs),
        subset_size=len(inputs),
        model_type=nncf.ModelType.TRANSFORMER if op_types(job.earlier) else None,
        ignored_scope=nncf.IgnoredScope(names=tail(nodes), validate=False),
        advanced_parameters=nncf.AdvancedQuantizationParameters(overflow_fix=fix),
    )
    ov.save_model(quantised, job.out / "model.xml", compress_to_fp16=False)


if __name__ == "__main__":
    step = {f.__name__: f for f in (preprocess, ranges, static, dynamic, nncf)}[sys.argv[1]]
    step(Job(Form(**json.loads(sys.argv[2])), *map(Path, sys.argv[3:])))
