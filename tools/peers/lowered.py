"""The peers in a lower precision. Each must show that its products really run in it.

`python lowered.py PEER PRECISION FILE MODEL_DIR THREADS INPUT_DIR OUTPUT_DIR` is a worker: see
process.py.
"""

import sys
import tempfile
from dataclasses import replace
from functools import partial
from pathlib import Path

import peers
from peers import Session
from process import BenchError
from samples import Tensors

# ONNX Runtime's operators that multiply, after its optimisations.
INTEGER = {"QLinearConv", "QGemm", "QLinearMatMul", "QAttention", "ConvInteger", "MatMulInteger"}
INTEGER |= {"MatMulIntegerToFloat", "DynamicQuantizeMatMul"}
FLOAT = {"Conv", "FusedConv", "NhwcFusedConv", "ConvTranspose", "Gemm", "FusedGemm", "MatMul"}
FLOAT |= {"FusedMatMul", "MatMulNBits", "Attention", "MultiHeadAttention"}


def counted(session: Session, precision: str, products: list[bool]) -> Session:
    if not any(products):
        raise BenchError(f"none of its {len(products)} products runs in {precision}")
    count = f"{sum(products)} of {len(products)} products in {precision}"
    return replace(session, form="; ".join(filter(None, [count, session.form])))


def onnxruntime(precision: str, file: Path, model: Path, threads: int, inputs: Tensors) -> Session:
    import onnx

    with tempfile.TemporaryDirectory() as scratch:
        optimised = Path(scratch, "optimised.onnx")
        session = peers.onnxruntime(model, threads, inputs, file, optimised)
        ops = [node.op_type for node in onnx.load(optimised).graph.node]
    return counted(session, precision, [op in INTEGER for op in ops if op in INTEGER | FLOAT])


def openvino(precision: str, file: Path, model: Path, threads: int, inputs: Tensors) -> Session:
    # Around its int8 layers, it may use bf16 where the CPU has that, as it does by default.
    compiled = peers.compile_openvino(file, threads, "bf16" if precision == "bf16" else None)
    wanted = {"int8": ("u8", "i8"), "bf16": ("bf16",)}[precision]
    layers = [node.get_rt_info() for node in compiled.get_runtime_model().get_ops()]
    products = [
        layer["runtimePrecision"].astype(str) in wanted
        for layer in layers
        if layer["layerType"].astype(str) in peers.OPENVINO_PRODUCTS
    ]
    return counted(peers.openvino_session(compiled, model, inputs), precision, products)


if __name__ == "__main__":
    load = {"onnxruntime": onnxruntime, "openvino": openvino}[sys.argv[1]]
    peers.serve(partial(load, sys.argv[2], Path(sys.argv[3])), *sys.argv[4:])
