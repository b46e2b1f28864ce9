"""The engines that Kiln is compared with. To add one, list it in PEERS.

`python peers.py NAME MODEL_DIR THREADS INPUT_DIR OUTPUT_DIR` is a worker: see process.py.
"""

import json
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

Tensors = dict[str, NDArray[Any]]


@dataclass(frozen=True)
class Session:
    """A loaded model, bound to its inputs."""

    version: str
    run: Callable[[], object]  # What is timed.
    outputs: Callable[[], Tensors]  # Of the last run.


def onnxruntime(model: Path, threads: int, inputs: Tensors) -> Session:
    import onnxruntime as ort

    options = ort.SessionOptions()
    options.graph_optimization_level = ort.GraphOptimizationLevel.ORT_ENABLE_ALL
    options.intra_op_num_threads = threads
    options.inter_op_num_threads = 1
    options.add_session_config_entry("session.intra_op.allow_spinning", "1")
    session = ort.InferenceSession(model / "model.onnx", options, ["CPUExecutionProvider"])

    # Like Kiln, it writes into buffers that exist already.
    names = [output.name for output in session.get_outputs()]
    outputs = {n: np.zeros_like(y) for n, y in zip(names, session.run(names, inputs), strict=True)}
    binding = session.io_binding()
    for name, x in inputs.items():
        binding.bind_cpu_input(name, x)
    for name, y in outputs.items():
        binding.bind_output(name, "cpu", 0, y.dtype, y.shape, y.ctypes.data)
    return Session(ort.__version__, lambda: session.run_with_iobinding(binding), lambda: outputs)


def probe(model: Path, threads: int, inputs: Tensors) -> Session:
    """A fixed matrix product near the machine's peak. It slows down when the cores are shared."""
    a = np.random.default_rng(0).random((768, 768), dtype=np.float32)
    y = np.empty_like(a)
    return Session(np.__version__, lambda: np.matmul(a, a, out=y), dict)


PEERS = {"onnxruntime": onnxruntime}


def time_calls(run: Callable[[], object], seconds: float, at_least: int) -> list[float]:
    times: list[float] = []
    end = time.perf_counter() + seconds
    while (start := time.perf_counter()) < end or len(times) < at_least:
        run()
        times.append(time.perf_counter() - start)
    return times


def main() -> None:
    name, model, threads, input_dir, output_dir = sys.argv[1:]
    inputs = {path.stem: np.load(path) for path in Path(input_dir).glob("*.npy")}
    session = {**PEERS, "probe": probe}[name](Path(model), int(threads), inputs)
    session.run()
    for output, value in session.outputs().items():
        np.save(Path(output_dir) / f"{output}.npy", value)
    print(json.dumps({"version": session.version}), flush=True)
    for line in sys.stdin:
        request = json.loads(line)
        print(json.dumps(time_calls(session.run, request["seconds"], request["calls"])), flush=True)


if __name__ == "__main__":
    main()
