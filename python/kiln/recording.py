"""Run a model once, and keep what goes in, what comes out, and what each module returns."""

import dataclasses
import inspect
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from functools import partial

import torch
from torch import Tensor, nn

from kiln.files import is_plain, unwrap


@dataclasses.dataclass
class Recording:
    """The tensors of one call, copied to the CPU."""

    inputs: dict[str, Tensor]
    """By the names of forward's parameters."""
    outputs: dict[str, Tensor]
    """By their keys or fields. One without a name is "output", and several are "output.0" and so on."""
    activations: dict[str, Tensor]
    """By module path, in the order of returning. "relu#2" is a second call, and "lstm:1" a second result."""


def record(model: nn.Module, /, *args: object, **kwargs: object) -> Recording:
    """Call model(*args, **kwargs) in evaluation mode, and leave the model as it was."""
    model = unwrap(model)
    if isinstance(model, torch.jit.ScriptModule):
        raise TypeError(
            "TorchScript hides its modules' results; pass the model that it was made from"
        )
    inputs = _inputs(model, args, kwargs)  # Before the call, which may overwrite them.
    calls: list[tuple[str, list[Tensor]]] = []

    def keep(path: str, _module: nn.Module, _args: object, result: object) -> None:
        # A copy, because a later ReLU(inplace=True) or += overwrites the original.
        calls.append((path, [_copy(t) for _, t in _leaves("", result) if is_plain(t)]))

    with ExitStack() as stack:
        stack.enter_context(_evaluating(model))
        for path, module in model.named_modules():
            if path and not isinstance(module, torch.jit.ScriptModule):
                stack.enter_context(module.register_forward_hook(partial(keep, path)))
        result = model(*args, **kwargs)

    named = isinstance(result, Mapping) or _fields(result) is not None
    outputs = {name: _copy(t) for name, t in _leaves("" if named else "output", result)}
    if not outputs:
        raise ValueError(f"the model returned a {type(result).__name__} that holds no tensor")
    return Recording(inputs, outputs, _name_calls(calls))


@contextmanager
def _evaluating(model: nn.Module) -> Iterator[None]:
    modes = [(module, module.training) for module in model.modules()]
    # The fast path of nn.TransformerEncoder passes nested tensors, and skips the inner modules.
    fast_path = torch.backends.mha.get_fastpath_enabled()
    # On a GPU, convolutions would otherwise round their inputs to 11 bits.
    exact = torch.backends.cudnn.flags(enabled=False)
    try:
        model.eval()
        torch.backends.mha.set_fastpath_enabled(False)
        with torch.no_grad(), exact:
            yield
    finally:
        torch.backends.mha.set_fastpath_enabled(fast_path)
        for module, training in modes:
            module.training = training


def _inputs(
    model: nn.Module, args: tuple[object, ...], kwargs: Mapping[str, object]
) -> dict[str, Tensor]:
    signature = inspect.signature(model.forward)
    inputs: dict[str, Tensor] = {}
    for name, value in signature.bind(*args, **kwargs).arguments.items():
        spread = signature.parameters[name].kind is inspect.Parameter.VAR_KEYWORD
        inputs |= {key: _copy(t) for key, t in _leaves("" if spread else name, value)}
    return inputs


def _name_calls(calls: list[tuple[str, list[Tensor]]]) -> dict[str, Tensor]:
    totals = Counter(path for path, _ in calls)
    seen: Counter[str] = Counter()
    activations = {}
    for path, tensors in calls:
        seen[path] += 1
        name = f"{path}#{seen[path]}" if totals[path] > 1 else path
        for i, tensor in enumerate(tensors):
            activations[f"{name}:{i}" if i else name] = tensor
    return activations


def _leaves(name: str, value: object) -> Iterator[tuple[str, Tensor]]:
    """Yield the tensors in nested tuples, lists, dicts and data classes, under dotted names."""
    if isinstance(value, Tensor):
        yield name, value
        return
    items: Mapping[object, object] | None = value if isinstance(value, Mapping) else _fields(value)
    if items is None and isinstance(value, tuple | list):
        items = dict(enumerate(value))
    for key, item in (items or {}).items():
        yield from _leaves(f"{name}.{key}" if name else str(key), item)


def _fields(value: object) -> Mapping[object, object] | None:
    if dataclasses.is_dataclass(value):
        return {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    if isinstance(value, tuple) and hasattr(value, "_fields"):
        return dict(zip(value._fields, value, strict=True))
    return None


def _copy(tensor: Tensor) -> Tensor:
    return tensor.detach().to("cpu", copy=True)
