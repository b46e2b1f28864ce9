import json

import pytest

from execlog import objection, read

LOG = "".join(
    json.dumps({"mnemonic": mnemonic, "targetLabel": label, "runner": runner}, indent=2)
    for mnemonic, label, runner in [
        ("KilnTune", "//:a", "processwrapper-sandbox"),
        ("KilnEngine", "//:a", "remote"),
        ("KilnEngine", "//:b", "remote cache hit"),
        ("GoLink", "//:b", "disk cache hit"),
    ]
)


@pytest.mark.parametrize(
    "claim",
    ["Kiln.*:ran=2", "KilnTune:local=1", ".*:any=3+", "Kiln:any=0", "Kiln.*@:b$:remote-cache=1"],
)
def test_true_claims(claim):
    assert not objection(claim, list(read(LOG)))


@pytest.mark.parametrize(
    "claim", [".*:any=0", "KilnTune:remote=1", "GoLink:ran=1+", "KilnEngine@:b$:ran=1"]
)
def test_false_claims(claim):
    assert claim in objection(claim, list(read(LOG)))


def test_a_misspelt_claim_is_an_error():
    with pytest.raises(ValueError, match="not a claim"):
        objection("KilnTune:run=0", [])


def test_a_truncated_log_is_an_error():
    with pytest.raises(ValueError):
        list(read(LOG[:-9]))
