"""Sources that only the peer benchmark uses. Importing it loads PyTorch."""

from dataclasses import replace

import torch
import torchvision
from torch import nn

from sources import Source, classifier, pictures


def batched(name: str, repo: str, batch: int) -> Source:
    cases = [{"image": x} for x in pictures((batch, 3, 224, 224))]
    return replace(classifier(name, repo), cases=cases)


def any_torchvision(name: str) -> Source:
    """Return a classifier at its usual input size, with weights scaled as sources.seeded's are.

    It starts from torchvision's own values, which cover the kinds of layer that are not named here.
    """
    if name not in torchvision.models.list_models(torchvision.models):
        raise SystemExit(f'neither the zoo nor torchvision has a classifier named "{name}"')
    auxiliary = name in ("googlenet", "inception_v3")  # Their extra heads only serve training.
    options = {"aux_logits": False, "init_weights": False} if auxiliary else {}
    module = torchvision.models.get_model(name, **options).eval().requires_grad_(False)
    usual = next(iter(torchvision.models.get_model_weights(name))).transforms().crop_size[0]
    size = getattr(module, "image_size", usual)
    images = pictures((1, 3, size, size))
    for layer in module.modules():
        if isinstance(layer, nn.BatchNorm2d):
            layer.weight.uniform_(0.5, 1.5)
            layer.bias.normal_(0.3, 0.3)
            layer.momentum = 1.0
            layer.train()
        elif isinstance(layer, nn.Conv2d | nn.Linear):
            nn.init.kaiming_uniform_(layer.weight)
            if layer.bias is not None:
                layer.bias.normal_(0, 0.1)
        elif hasattr(layer, "layer_scale"):  # It starts at 1e-6, which would hide its block.
            layer.layer_scale.uniform_(0.1, 0.5)
    module(torch.cat(images))
    return Source(module.eval(), [{"image": x} for x in images], ["logits"])
