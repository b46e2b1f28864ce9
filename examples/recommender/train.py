"""Train a small recommender on made-up tastes, and write it as ONNX with one accuracy case.

pip install torch onnxscript
python train.py
"""

from pathlib import Path

import numpy as np
import onnx
import torch
from torch import Tensor, nn

HERE = Path(__file__).parent
USERS, FILMS, GENRES = 20, 40, 4


class Net(nn.Module):
    """Rates every film for a user, with an MLP over the two embeddings."""

    def __init__(self) -> None:
        super().__init__()
        self.users, self.films = nn.Embedding(USERS, 8), nn.Embedding(FILMS, 8)
        self.mlp = nn.Sequential(nn.Linear(16, 32), nn.ReLU(), nn.Linear(32, 1), nn.Sigmoid())

    def forward(self, user: Tensor) -> Tensor:
        pair = torch.broadcast_tensors(self.users(user)[:, None], self.films.weight)
        return self.mlp(torch.cat(pair, 2))[..., 0]


def main() -> None:
    torch.manual_seed(0)
    users, films = torch.arange(USERS), torch.arange(FILMS)
    # Each user likes one genre, and in it the later films best.
    ratings = (users[:, None] % GENRES == films % GENRES) * (0.3 + 0.6 * films / FILMS)
    net = Net()
    optimiser = torch.optim.Adam(net.parameters(), 0.02)
    for _ in range(500):
        optimiser.zero_grad()
        nn.functional.binary_cross_entropy(net(users), ratings).backward()
        optimiser.step()

    user, path = torch.tensor([6]), HERE / "ratings.onnx"
    program = torch.onnx.export(net.eval(), (user,), input_names=["user"], output_names=["ratings"])
    model = program.model_proto
    for node in model.graph.node:
        node.ClearField("metadata_props")  # It holds the paths of source files.
    onnx.save(model, path)
    scores, indices = net(user).detach().topk(3)
    np.savetxt(HERE / "user.txt", user, fmt="%d")
    np.savetxt(HERE / "scores.txt", scores, fmt="%.9g")
    np.savetxt(HERE / "indices.txt", indices, fmt="%d")


if __name__ == "__main__":
    main()
