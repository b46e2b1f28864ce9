"""Named sets of models."""

from models import SIZES

GROUPS = {
    "main": [
        *("resnet50", "resnet18", "densenet121", "vgg16", "squeezenet1_1", "mobilenet_v2"),
        *("yolov5s", "distilbert", "vit_b_16"),
    ],
    "sizes": list(SIZES),
    "torchvision": [
        *("regnet_y_400mf", "regnet_x_800mf", "googlenet", "efficientnet_b0", "mobilenet_v3_large"),
        *("resnext50_32x4d", "shufflenet_v2_x1_0", "mnasnet1_0", "inception_v3", "convnext_tiny"),
    ],
}
GROUPS["all"] = [name for group in GROUPS.values() for name in group]


def expand(names: list[str]) -> list[str]:
    return list(dict.fromkeys(model for name in names for model in GROUPS.get(name, [name])))
