"""Writes the checkpoints and .npz files beside it, and what the tests expect of them."""

import argparse
import zipfile
from pathlib import Path

import numpy as np
import torch
from safetensors.torch import save_file

here = Path(__file__).parent
torch.manual_seed(0)

base = torch.arange(24.0).reshape(2, 3, 4)
tensors = {
    "whole": base,
    "permuted": base.permute(2, 0, 1),
    "sliced": base[1, :, 1::2],
    "expanded": base[0, 0].expand(2, 4),
    "parameter": torch.nn.Parameter(base[1]),
    "scalar": torch.tensor(1 << 40),
    "empty": torch.zeros(0, 3),
    "bool": base[0] > 4,
}
for name in ["float16", "bfloat16", "float64", "int8", "uint8", "int16", "int32"]:
    tensors[name] = (base[0] - 3).to(getattr(torch, name)).t()
plain = {k: v.detach().contiguous().clone() for k, v in tensors.items()}
save_file(plain, here / "tensors.safetensors")
torch.save(tensors, here / "tensors.pt")
training = {
    "epoch": 1 << 70,
    "args": argparse.Namespace(rate=0.1),
    "optimizer": {"state": {0: torch.ones(1)}},
    "state_dict": tensors,
}
torch.save(training, here / "tensors-nested.pt", pickle_protocol=5)
arrays = {k: v.detach().numpy() for k, v in tensors.items() if k != "bfloat16"}
np.savez_compressed(here / "tensors.npz", allow_pickle=False, **arrays)

module = torch.nn.Sequential(torch.nn.Linear(3, 2), torch.nn.BatchNorm1d(2)).half()
module.register_buffer("transient", torch.ones(1), persistent=False)
save_file(module.state_dict(), here / "module.safetensors")
torch.save({"model": module}, here / "module.pt")

small = torch.nn.Linear(1, 1)
torch.save(small.state_dict(), here / "script.pt")
with zipfile.ZipFile(here / "script.pt", "a") as archive:
    archive.writestr("script/constants.pkl", b"\x80\x02).")  # What marks TorchScript.
torch.save(small.state_dict(), here / "legacy.pt", _use_new_zipfile_serialization=False)
torch.save(argparse.Namespace(w=torch.ones(1)), here / "object.pt")
torch.save({"w": torch.eye(2).to_sparse()}, here / "sparse.pt")
cycle: list[object] = []
cycle += [cycle, cycle]
torch.save(cycle, here / "cycle.pt")
