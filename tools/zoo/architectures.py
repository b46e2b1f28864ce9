"""The zoo's networks that torchvision and transformers lack, under their usual module paths."""

import math

import torch
from torch import Tensor, nn
from torch.nn import functional


class LeNet(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.conv1, self.conv2 = nn.Conv2d(1, 6, 5), nn.Conv2d(6, 16, 5)
        self.fc1, self.fc2, self.fc3 = nn.Linear(400, 120), nn.Linear(120, 84), nn.Linear(84, 10)

    def forward(self, x: Tensor) -> Tensor:
        for conv in (self.conv1, self.conv2):
            x = functional.max_pool2d(conv(x).relu(), 2)
        return self.fc3(self.fc2(self.fc1(x.flatten(1)).relu()).relu())


def named(**modules: nn.Module) -> nn.Module:
    """Return modules in sequence, under the given names."""
    sequence = nn.Sequential()
    for name, module in modules.items():
        sequence.add_module(name, module)
    return sequence


def double_conv(*channels: int) -> nn.Module:
    layers: list[nn.Module] = []
    for a, b in zip(channels, channels[1:], strict=False):
        layers += [nn.Conv2d(a, b, 3, padding=1, bias=False), nn.BatchNorm2d(b), nn.ReLU()]
    return named(double_conv=nn.Sequential(*layers))


class Up(nn.Module):
    def __init__(self, a: int, b: int, bilinear: bool) -> None:
        super().__init__()
        self.up = (
            nn.Upsample(scale_factor=2, mode="bilinear", align_corners=True)
            if bilinear
            else nn.ConvTranspose2d(a, a // 2, 2, 2)
        )
        self.conv = double_conv(a, a // 2 if bilinear else b, b)

    def forward(self, x: Tensor, skip: Tensor) -> Tensor:
        x = self.up(x)
        x = functional.pad(x, [0, skip.shape[3] - x.shape[3], 0, skip.shape[2] - x.shape[2]])
        return self.conv(torch.cat([skip, x], 1))


class UNet(nn.Module):
    def __init__(self, classes: int = 2, width: int = 64, bilinear: bool = False) -> None:
        super().__init__()
        share = 2 if bilinear else 1
        self.inc = double_conv(3, width, width)
        for i in range(1, 5):
            b = (width << i) // (share if i == 4 else 1)
            down = nn.Sequential(nn.MaxPool2d(2), double_conv(width << (i - 1), b, b))
            self.add_module(f"down{i}", named(maxpool_conv=down))
        for i in range(1, 5):
            b = (width << (4 - i)) // (share if i < 4 else 1)
            self.add_module(f"up{i}", Up(width << (5 - i), b, bilinear))
        self.outc = named(conv=nn.Conv2d(width, classes, 1))

    def forward(self, x: Tensor) -> Tensor:
        skips = [self.inc(x)]
        for i in range(1, 5):
            skips.append(self.get_submodule(f"down{i}")(skips[-1]))
        x = skips.pop()
        for i in range(1, 5):
            x = self.get_submodule(f"up{i}")(x, skips.pop())
        return self.outc(x)


def conv(a: int, b: int, kernel: int = 1, stride: int = 1) -> nn.Module:
    layer = nn.Conv2d(a, b, kernel, stride, (kernel - 1) // 2, bias=False)
    return named(conv=layer, bn=nn.BatchNorm2d(b), act=nn.SiLU())


class Bottleneck(nn.Module):
    def __init__(self, width: int, shortcut: bool) -> None:
        super().__init__()
        self.cv1, self.cv2, self.shortcut = conv(width, width), conv(width, width, 3), shortcut

    def forward(self, x: Tensor) -> Tensor:
        y = self.cv2(self.cv1(x))
        return x + y if self.shortcut else y


class C3(nn.Module):
    def __init__(self, a: int, b: int, depth: int, shortcut: bool = True) -> None:
        super().__init__()
        self.cv1, self.cv2, self.cv3 = conv(a, b // 2), conv(a, b // 2), conv(b, b)
        self.m = nn.Sequential(*(Bottleneck(b // 2, shortcut) for _ in range(depth)))

    def forward(self, x: Tensor) -> Tensor:
        return self.cv3(torch.cat([self.m(self.cv1(x)), self.cv2(x)], 1))


class SPPF(nn.Module):
    def __init__(self, width: int) -> None:
        super().__init__()
        self.cv1, self.cv2 = conv(width, width // 2), conv(2 * width, width)

    def forward(self, x: Tensor) -> Tensor:
        pooled = [self.cv1(x)]
        for _ in range(3):
            pooled.append(functional.max_pool2d(pooled[-1], 5, 1, 2))
        return self.cv2(torch.cat(pooled, 1))


class Detect(nn.Module):
    STRIDES = (8, 16, 32)
    ANCHORS = ((10, 13, 16, 30, 33, 23), (30, 61, 62, 45, 59, 119), (116, 90, 156, 198, 373, 326))

    def __init__(self, classes: int, channels: list[int]) -> None:
        super().__init__()
        self.m = nn.ModuleList(nn.Conv2d(c, 3 * (5 + classes), 1) for c in channels)
        self.register_buffer("anchors", torch.empty(3, 3, 2))

    def settle(self) -> None:
        """Make seeded weights act as trained ones do: usual anchors, and few objects."""
        self.anchors.copy_(
            (torch.tensor(self.ANCHORS).T / torch.tensor(self.STRIDES)).T.view(3, 3, 2)
        )
        for head in self.m:
            head.bias.view(3, -1)[:, 4] -= 3

    def forward(self, levels: list[Tensor]) -> tuple[Tensor, Tensor]:
        boxes, scores = [], []
        for x, head, anchors, stride in zip(
            levels, self.m, self.anchors, self.STRIDES, strict=True
        ):
            n, _, h, w = x.shape
            y = head(x).view(n, 3, -1, h, w).permute(0, 1, 3, 4, 2).sigmoid()
            grid = torch.stack(torch.meshgrid(torch.arange(w), torch.arange(h), indexing="xy"), -1)
            centre = (y[..., :2] * 2 - 0.5 + grid) * stride
            size = (y[..., 2:4] * 2) ** 2 * anchors.view(3, 1, 1, 2) * stride
            boxes.append(torch.cat([centre, size], -1).flatten(1, 3))
            scores.append((y[..., 4:5] * y[..., 5:]).flatten(1, 3))
        return torch.cat(boxes, 1), torch.cat(scores, 1)


class YOLOv5(nn.Module):
    JOINS = {12: 6, 16: 4, 19: 14, 22: 10}  # Each concatenation's second input.

    def __init__(
        self, classes: int = 80, width: float = 0.5, depth: float = 0.33, epsilon: float = 1e-3
    ) -> None:
        super().__init__()
        a, b, c, d, e = (8 * math.ceil((8 << i) * width) for i in range(5))
        n3, n6, n9 = (max(round(n * depth), 1) for n in (3, 6, 9))
        up, join = nn.Upsample(scale_factor=2), nn.Identity()
        self.model = nn.ModuleList([
            conv(3, a, 6, 2), conv(a, b, 3, 2), C3(b, b, n3), conv(b, c, 3, 2), C3(c, c, n6),
            conv(c, d, 3, 2), C3(d, d, n9), conv(d, e, 3, 2), C3(e, e, n3), SPPF(e),
            conv(e, d), up, join, C3(2 * d, d, n3, False),
            conv(d, c), up, join, C3(2 * c, c, n3, False),
            conv(c, c, 3, 2), join, C3(2 * c, d, n3, False),
            conv(d, d, 3, 2), join, C3(2 * d, e, n3, False),
            Detect(classes, [c, d, e]),
        ])  # fmt: skip
        for module in self.modules():
            if isinstance(module, nn.BatchNorm2d):
                module.eps = epsilon

    def forward(self, x: Tensor) -> tuple[Tensor, Tensor]:
        seen: list[Tensor] = []
        for i, layer in enumerate(self.model[:-1]):
            x = torch.cat([x, seen[self.JOINS[i]]], 1) if i in self.JOINS else layer(x)
            seen.append(x)
        boxes, scores = self.model[-1]([seen[17], seen[20], seen[23]])
        return boxes, scores


class Recommender(nn.Module):
    """Scores each of a user's candidate items, with an MLP over their two embeddings."""

    def __init__(self, users: int, items: int, widths: tuple[int, ...]) -> None:
        super().__init__()
        self.users = nn.Embedding(users, widths[0] // 2)
        self.items = nn.Embedding(items, widths[0] // 2)
        self.mlp = nn.Sequential()
        for a, b in zip(widths, widths[1:], strict=False):
            self.mlp.extend([nn.Linear(a, b), nn.ReLU()])
        self.mlp.extend([nn.Linear(widths[-1], 1), nn.Sigmoid()])

    def forward(self, user: Tensor, items: Tensor) -> Tensor:
        item = self.items(items)
        return self.mlp(torch.cat([self.users(user)[:, None].expand_as(item), item], 2))[..., 0]
