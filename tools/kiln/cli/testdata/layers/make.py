"""Write this folder's weights and case. From here: PYTHONPATH=../../../../../python python make.py"""

from pathlib import Path
from tempfile import TemporaryDirectory

import torch
from torch import Tensor, nn

import kiln


class Block(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.conv1, self.bn1 = nn.Conv2d(4, 4, 3, padding=1), nn.BatchNorm2d(4)
        self.conv2, self.bn2 = nn.Conv2d(4, 4, 3, padding=1), nn.BatchNorm2d(4)
        self.relu = nn.ReLU(inplace=True)

    def forward(self, x: Tensor) -> Tensor:
        y = self.bn2(self.conv2(self.relu(self.bn1(self.conv1(x)))))
        y += x
        return self.relu(y)


class Net(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.stem, self.block, self.fc = nn.Conv2d(1, 4, 3), Block(), nn.Linear(64, 3)

    def forward(self, image: Tensor) -> Tensor:
        return self.fc(self.block(self.stem(image)).flatten(1))


torch.manual_seed(0)
net = Net()
for norm in net.block.bn1, net.block.bn2:
    for tensor in norm.weight, norm.bias, norm.running_mean, norm.running_var:
        nn.init.uniform_(tensor, 0.5, 1.5)
net.block.bn1.bias.data -= 0.8
net.block.bn1.running_var *= 30  # A wrong epsilon then hardly shows.
kiln.save_weights(net, "net.wts")
with TemporaryDirectory() as folder:
    kiln.save_case(net, folder, torch.randn(1, 1, 6, 6))
    for path in Path(folder).rglob("*.*"):
        Path(path.name).write_bytes(path.read_bytes())
