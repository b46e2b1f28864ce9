"""Writes the quantised models beside this file, with ONNX Runtime's output for each."""

import tempfile
from pathlib import Path

import numpy as np
import onnxruntime as ort
import torch
from onnxruntime.quantization import CalibrationDataReader, QuantType, quantize_static

HERE = Path(__file__).parent


class Net(torch.nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.conv1 = torch.nn.Conv2d(3, 8, 3, padding=1)
        self.conv2 = torch.nn.Conv2d(8, 8, 3, padding=1, groups=2)
        self.mix = torch.nn.Linear(16, 12)
        self.fc = torch.nn.Linear(96, 10)

    def forward(self, x: torch.Tensor) -> torch.Tensor:
        x = torch.nn.functional.max_pool2d(self.conv1(x).relu(), 2)
        x = self.mix((self.conv2(x) + x).flatten(2))
        logits: torch.Tensor = self.fc(x.relu().flatten(1))
        return logits


class Samples(CalibrationDataReader):
    def __init__(self, images: np.ndarray) -> None:
        self.left = [{"image": images}]

    def get_next(self) -> dict[str, np.ndarray] | None:
        return self.left.pop() if self.left else None


def main() -> None:
    torch.manual_seed(1)
    images = torch.randn(4, 3, 8, 8)
    np.save(HERE / "image.npy", images.numpy())
    # Without its optimiser, ONNX Runtime computes what the file says, on any CPU.
    options = ort.SessionOptions()
    options.graph_optimization_level = ort.GraphOptimizationLevel.ORT_DISABLE_ALL
    with tempfile.TemporaryDirectory() as folder:
        plain = Path(folder) / "net.onnx"
        torch.onnx.export(
            Net().eval(),
            (images,),
            plain,
            input_names=["image"],
            output_names=["logits"],
            dynamo=False,
        )
        for name, kind, per_channel in [
            ("u8", QuantType.QUInt8, True),
            ("i8", QuantType.QInt8, False),
        ]:
            model = HERE / f"{name}.onnx"
            quantize_static(
                plain, model, Samples(images.numpy()), activation_type=kind, per_channel=per_channel
            )
            (logits,) = ort.InferenceSession(model, options).run(None, {"image": images.numpy()})
            np.save(HERE / f"{name}.npy", logits)


if __name__ == "__main__":
    main()
