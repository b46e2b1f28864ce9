"""The engines that Kiln is compared with. To add one, list it in PEERS.

`python peers.py NAME MODEL_DIR THREADS INPUT_DIR OUTPUT_DIR` is a worker: see process.py.
"""

import json
import os
import sys
import time
import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

import samples
from process import BenchError, memory
from samples import Tensors

OPENVINO_PRODUCTS = {"Convolution", "FullyConnected", "MatMul"}


@dataclass(frozen=True)
class Session:
    """A loaded model, bound to its inputs."""

    version: str
    run: Callable[[], object]  # What is timed.
    outputs: Callable[[], Tensors]  # Of the last run.
    form: str = ""  # Which of its ways to run this model it chose.
    load: float | None = None  # Seconds.
    bind: Callable[[Tensors], None] | None = None  # Gives it other inputs.


def onnxruntime(
    model: Path,
    threads: int,
    inputs: Tensors,
    file: Path | None = None,
    optimised: Path | None = None,
) -> Session:
    """Load the model's f32 export or a quantised file, and save the graph that it runs if asked."""
    os.environ["ORT_DISABLE_TELEMETRY"] = "1"
    import onnxruntime as ort

    options = ort.SessionOptions()
    options.graph_optimization_level = ort.GraphOptimizationLevel.ORT_ENABLE_ALL
    options.intra_op_num_threads = threads
    options.inter_op_num_threads = 1
    options.add_session_config_entry("session.intra_op.allow_spinning", "1")
    if optimised:
        options.optimized_model_filepath = str(optimised)
        options.log_severity_level = 3  # It warns that the file only suits this CPU.
    # In a quantised file, that fusion makes f32 Gemms of MatMuls that would have run in int8.
    disabled = {"disabled_optimizers": ["MatMulAddFusion"]} if file else {}
    start = time.perf_counter()
    session = ort.InferenceSession(
        file or model / "model.onnx", options, ["CPUExecutionProvider"], **disabled
    )
    load = time.perf_counter() - start

    # Like Kiln, it writes into buffers that exist already.
    reference = model / "case0/reference"
    outputs = {n: np.zeros_like(np.load(reference / f"{n}.npy")) for n in output_names(model)}
    binding = session.io_binding()

    def bind(inputs: Tensors) -> None:
        for name, x in inputs.items():
            binding.bind_cpu_input(name, x)

    bind(inputs)
    for name, y in outputs.items():
        binding.bind_output(name, "cpu", 0, y.dtype, y.shape, y.ctypes.data)
    return Session(
        ort.__version__,
        lambda: session.run_with_iobinding(binding),
        lambda: outputs,
        load=load,
        bind=bind,
    )


def import_openvino() -> Any:  # noqa: ANN401
    # Importing its model converter would send telemetry. This makes both imports fail instead.
    sys.modules.update(dict.fromkeys(["openvino.tools.ovc", "openvino_telemetry"]))  # type: ignore[arg-type]
    import openvino

    return openvino


def compile_openvino(file: Path, threads: int, hint: str | None) -> Any:  # noqa: ANN401
    """Compile for latency. Without a hint, it uses bf16 where the CPU has it."""
    ov = import_openvino()
    checked = {"INFERENCE_NUM_THREADS": threads}
    if hint:
        checked["INFERENCE_PRECISION_HINT"] = getattr(ov.Type, hint)
    settings = {"PERFORMANCE_HINT": "LATENCY", "NUM_STREAMS": "1", **checked}
    compiled = ov.Core().compile_model(file, "CPU", settings)
    for key, want in checked.items():
        if (got := compiled.get_property(key)) != want:
            raise BenchError(f"{key} is {got}, want {want}")
    return compiled


def openvino_session(compiled: Any, model: Path, inputs: Tensors) -> Session:  # noqa: ANN401
    ov = import_openvino()
    uncapped = set()
    if capped():
        for node in compiled.get_runtime_model().get_ops():
            info = node.get_rt_info()
            if "avx512" in info["primitiveType"].astype(str):
                uncapped.add(info["layerType"].astype(str))
    if uncapped & OPENVINO_PRODUCTS:
        raise BenchError("it multiplies with AVX-512 in spite of the cap")
    request = compiled.create_infer_request()

    def bind(inputs: Tensors) -> None:
        for name, x in inputs.items():
            request.set_tensor(name, ov.Tensor(x))

    bind(inputs)
    return Session(
        ov.__version__.partition("-")[0],
        lambda: request.infer(share_outputs=True),
        lambda: {name: request.get_tensor(name).data for name in output_names(model)},
        f"{UNCAPPED} {', '.join(sorted(uncapped))}" if uncapped else "",
        bind=bind,
    )


def openvino(model: Path, threads: int, inputs: Tensors) -> Session:
    return openvino_session(compile_openvino(model / "model.onnx", threads, "f32"), model, inputs)


def ncnn(model: Path, threads: int, inputs: Tensors) -> Session:
    import ncnn

    from convert import converted, open_net, to_mat

    folder, input_names, outputs = converted(model)
    net = open_net(folder / "hinted.param", threads)
    # Its usual form has no batch axis, so the samples take turns.
    mats = [list(map(to_mat, xs)) for xs in zip(*(inputs[n] for n in input_names), strict=True)]
    results: list[list[Any]] = [[] for _ in mats]

    def run() -> None:
        for sample, result in zip(mats, results, strict=True):
            with net.create_extractor() as extractor:
                for i, x in enumerate(sample):
                    extractor.input(f"in{i}", x)
                result[:] = [extractor.extract(f"out{i}") for i in range(len(outputs))]

    def read() -> Tensors:
        if any(status for result in results for status, _ in result):
            raise BenchError("the converted model does not run")
        return {n: np.stack([np.array(r[i][1]) for r in results]) for i, n in enumerate(outputs)}

    return Session(ncnn.__version__, run, read)


def pytorch(model: Path, threads: int, inputs: Tensors) -> Session:
    """The fastest of eager mode and two frozen traces."""
    import torch

    from models import source_of

    if capped() and (level := torch.backends.cpu.get_cpu_capability()) != "AVX2":
        raise BenchError(f"it runs {level} in spite of the cap")
    warnings.simplefilter("ignore")
    torch.set_num_threads(threads)
    source = source_of(model.name)
    module = source.module.requires_grad_(False).to(memory_format=torch.channels_last)
    xs = [torch.from_numpy(inputs[name]) for name in source.cases[0]]
    xs = [x.contiguous(memory_format=torch.channels_last) if x.dim() == 4 else x for x in xs]

    def session(form: str, forward: Callable[..., Any]) -> Session:
        run = torch.inference_mode()(lambda: forward(*xs))

        def read() -> Tensors:
            ys = y if isinstance(y := run(), tuple) else (y,)
            return {name: y.numpy() for name, y in zip(source.outputs, ys, strict=True)}

        return Session(torch.__version__, run, read, form)

    forms = [session("eager", module)]
    with suppress(RuntimeError), torch.no_grad():  # Not every model can be traced.
        traced = torch.jit.trace(module, tuple(xs), check_trace=False)
        forms.append(session("frozen", torch.jit.freeze(traced)))
        forms.append(session("frozen for oneDNN", torch.jit.optimize_for_inference(traced)))
    # A trace is optimised during its first two calls.
    return min(forms, key=lambda form: min(time_calls(form.run, 0.1, 4)))


def probe(model: Path, threads: int, inputs: Tensors) -> Session:
    """A fixed matrix product near the machine's peak. It slows down when the cores are shared."""
    a = np.random.default_rng(0).random((768, 768), dtype=np.float32)
    y = np.empty_like(a)
    return Session(np.__version__, lambda: np.matmul(a, a, out=y), dict)


PEERS = {"onnxruntime": onnxruntime, "openvino": openvino, "ncnn": ncnn, "pytorch": pytorch}
TITLES = {
    "kiln": "Kiln",
    "onnxruntime": "ONNX Runtime",
    "openvino": "OpenVINO",
    "ncnn": "ncnn",
    "pytorch": "PyTorch",
}

# The environment that caps an engine at AVX2, and the peers that obey it.
AVX2 = {
    "KILN_ISA": "avx2",
    "ONEDNN_MAX_CPU_ISA": "AVX2",
    "ATEN_CPU_CAPABILITY": "avx2",
    "MKL_ENABLE_INSTRUCTIONS": "AVX2",
}
CAPPABLE = {"openvino", "pytorch"}
UNCAPPED = "still names AVX-512 kernels for"


def capped() -> bool:
    return AVX2.items() <= os.environ.items()


def output_names(model: Path) -> list[str]:
    return [path.stem for path in (model / "case0/reference").glob("*.npy")]


def time_calls(run: Callable[[], object], seconds: float, at_least: int) -> list[float]:
    times: list[float] = []
    end = time.perf_counter() + seconds
    while (start := time.perf_counter()) < end or len(times) < at_least:
        run()
        times.append(time.perf_counter() - start)
    return times


def run_each(session: Session, inputs: Path, outputs: Path) -> None:
    assert session.bind
    for file, sample in zip(samples.files(inputs), samples.read(inputs), strict=True):
        session.bind(sample)
        session.run()
        samples.write(outputs, file, session.outputs())


def serve(load: Callable[[Path, int, Tensors], Session], *arguments: str) -> None:
    model, threads, input_dir, output_dir = arguments
    replies = os.fdopen(os.dup(1), "w", buffering=1)
    os.dup2(2, 1)  # What a library prints is no reply.
    interpreter = memory(os.getpid(), "VmRSS")
    inputs = {path.stem: np.load(path) for path in Path(input_dir).glob("*.npy")}
    try:
        session = load(Path(model), int(threads), inputs)
        [first] = time_calls(session.run, 0, 1)
        for output, value in session.outputs().items():
            np.save(Path(output_dir) / f"{output}.npy", value)
    except Exception as error:
        reason = str(error).strip().rpartition("\n")[2] or repr(error)
        print(json.dumps({"error": reason}), file=replies)
        return
    hello = {"version": session.version, "form": session.form, "load": session.load}
    print(json.dumps(hello | {"first": first, "interpreter": interpreter}), file=replies)
    for line in sys.stdin:
        request = json.loads(line)
        if "samples" in request:
            run_each(session, Path(request["samples"]), Path(request["outputs"]))
        times = time_calls(session.run, request.get("seconds", 0), request.get("calls", 0))
        print(json.dumps(times), file=replies)


if __name__ == "__main__":
    loaders: dict[str, Callable[[Path, int, Tensors], Session]] = {**PEERS, "probe": probe}
    serve(loaders[sys.argv[1]], *sys.argv[2:])
