"""Takes one model's measurements in a lower precision."""

from contextlib import ExitStack
from dataclasses import dataclass

from accuracy import Accuracy
from builds import Builds
from machine import saturates
from measure import WARM_UP
from process import BenchError, Worker
from quantise import Form, Weights
from results import KILN, KILN_F32, Cell
from rig import Rig
from study import Study, started

PEERS = {"int8": ("onnxruntime", "openvino"), "bf16": ("openvino",)}
SAMPLES = 32, 64  # For calibration, and to judge on.
SOUND = 2  # A peer's form may have this many times the error of its most accurate one.
TRIAL = 0.5  # Seconds, to choose among a peer's sound forms.


def forms(study: Study, peer: str, precision: str) -> list[Form]:
    if precision == "bf16":
        return [Form(peer, "bf16")]
    # 7-bit weights run on the same kernels, and are both makers' advice where those can saturate.
    weights: Weights = "s7" if saturates() else "s8"
    if peer == "openvino":
        return [Form(peer, "nncf", weights)]
    dynamic = [Form(peer, "dynamic", weights)] if study.is_transformer() else []
    return [Form(peer, "percentile", weights), *dynamic]


def sound(errors: dict[Form, float]) -> list[Form]:
    return [form for form, error in errors.items() if error <= SOUND * min(errors.values())]


def judge_forms(study: Study, peer: str, precision: str) -> dict[Form, Accuracy]:
    return {form: study.judge(study.outputs(form)) for form in forms(study, peer, precision)}


@dataclass(frozen=True)
class PrecisionRig:
    precision: str
    rig: Rig
    study: Study
    builds: Builds
    with_f32: bool

    def declare(self) -> None:
        settings = {}
        if self.precision == "int8":  # The cache spares the second thread count its calibration.
            settings["calibration"] = self.builds.calibration() | {"cache": "int8.calibration"}
        self.builds.declare({"precisions": {"f32": {}, self.precision: settings}})

    def time(self, cell: Cell, peers: list[str]) -> None:
        cores, builds = self.rig.cores[: cell.threads], self.builds
        engine = builds.engine(self.precision, cell.threads)
        widest = builds.engine(self.precision, len(self.study.cores))
        ours = self.study.judge(builds.outputs(widest, self.study.cores))
        if ours.error >= 1:
            raise BenchError(f"Kiln's error is {ours.error:.0%}, which is no better than zeros")
        with ExitStack() as stack:
            workers = [stack.enter_context(builds.start(KILN, engine, cores))]
            self._record(cell, workers[0], ours, f"multiplies: {builds.multiplies(engine)}")
            if self.with_f32:
                f32 = builds.engine("f32", cell.threads)
                workers.append(stack.enter_context(builds.start(KILN_F32, f32, cores, exact=True)))
            for peer in peers:
                try:
                    workers.append(self._fastest(cell, peer, stack))
                except BenchError as error:
                    cell.left_out[peer] = str(error).removeprefix(peer).lstrip(": ")
            self.rig.take_turns(cell, workers)

    def _fastest(self, cell: Cell, peer: str, stack: ExitStack) -> Worker:
        study, cores = self.study, self.rig.cores[: cell.threads]
        judged = judge_forms(study, peer, self.precision)
        workers = {
            form: stack.enter_context(started(peer, study.command(form), cores, study.model))
            for form in sound({form: found.error for form, found in judged.items()})
        }
        form = next(iter(workers))
        if len(workers) > 1:
            form = min(workers, key=lambda form: min(workers[form].time(WARM_UP, TRIAL)))
        self._record(cell, workers[form], judged[form], f"{form}; {workers[form].hello.form}")
        cell.passed_over[peer] = {str(f): str(found) for f, found in judged.items() if f != form}
        return workers[form]

    def _record(self, cell: Cell, worker: Worker, found: Accuracy, form: str) -> None:
        self.rig.versions[worker.name] = worker.hello.version
        cell.errors[worker.name], cell.forms[worker.name] = found.error, form
        if found.agreed is not None:
            cell.agreement[worker.name] = [found.agreed, found.rows]
