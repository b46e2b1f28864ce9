"""Writes the small binary files that the scripts read. Run it in this folder."""

from pathlib import Path

import numpy as np
import onnx
from onnx import TensorProto, helper, numpy_helper
from PIL import Image
from safetensors.numpy import save_file


def model(nodes: list[onnx.NodeProto], dtype: type = np.float32) -> onnx.ModelProto:
    """Wraps nodes that take x (batch x 3) to y (batch x 2), and gives them the weights of two dense layers."""
    weights = {
        "fc1.weight": [[1, 2, 3], [-1, -2, -3]],
        "fc1.bias": [0.5, 0.25],
        "fc2.weight": [[1, 1], [-2, 1]],
        "fc2.bias": [1, 2],
    }
    code = TensorProto.DOUBLE if dtype is np.float64 else TensorProto.FLOAT
    graph = helper.make_graph(
        nodes,
        "net",
        [helper.make_tensor_value_info("x", code, ["batch", 3])],
        [helper.make_tensor_value_info("y", code, ["batch", 2])],
        [
            numpy_helper.from_array(np.array(values, dtype), name)
            for name, values in weights.items()
        ],
    )
    return helper.make_model(graph, opset_imports=[helper.make_opsetid("", 17)], ir_version=8)


def layers(first: str, last: str) -> list[onnx.NodeProto]:
    """Names its nodes and tensors as PyTorch's exporter does."""
    return [
        helper.make_node(
            "Gemm", [first, "fc1.weight", "fc1.bias"], ["/fc1/Gemm_output_0"], "/fc1/Gemm", transB=1
        ),
        helper.make_node("Relu", ["/fc1/Gemm_output_0"], ["/act/Relu_output_0"], "/act/Relu"),
        helper.make_node(
            "Gemm", ["/act/Relu_output_0", "fc2.weight", "fc2.bias"], [last], "/fc2/Gemm", transB=1
        ),
    ]


def main() -> None:
    Image.fromarray((np.arange(27).reshape(3, 3, 3) * 9).astype(np.uint8)).save("colours.png")
    save_file({"fc.weight": np.array([[2, 1e-30]])}, "f64/linear.safetensors")
    np.save("f64/x.npy", np.array([[0.1, 0]]))
    onnx.save(model(layers("x", "y")), "onnx/net.onnx")
    onnx.save(model(layers("x", "y"), np.float64), "onnx/double.onnx")
    odd = [
        helper.make_node("Odd", ["x"], ["clean"]),
        *layers("clean", "raw"),
        helper.make_node("Odd", ["raw"], ["y"]),
    ]
    onnx.save(model(odd), "onnx/odd.onnx")
    Path("onnx/split.data").unlink(missing_ok=True)
    onnx.save(
        model(layers("x", "y")),
        "onnx/split.onnx",
        save_as_external_data=True,
        location="split.data",
        size_threshold=0,
    )


if __name__ == "__main__":
    main()
