"""Checks what Bazel did, from the file that --execution_log_json_file wrote.

    execlog.py LOG [CLAIM...]

Prints how many actions of each kind there were, and fails unless every claim holds. A claim is
MNEMONICS:HOW=COUNT, such as "Kiln.*:ran=0" or "KilnEngine:local=1+". MNEMONICS is a regular
expression, which may be followed by @ and one that is searched for in the target's label. HOW is
"local", "remote", "ran" (either of those), "remote-cache", "disk-cache" or "any". An action that
was up to date in the output base is not in the log at all.
"""

import json
import re
import sys
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

RUNNERS = {"remote": "remote", "remote cache hit": "remote-cache", "disk cache hit": "disk-cache"}
WAYS = {way: {way} for way in ("local", *RUNNERS.values())}
WAYS |= {"ran": {"local", "remote"}, "any": set(WAYS)}
CLAIM = re.compile(rf"([^@]+?)(?:@(.+))?:({'|'.join(WAYS)})=(\d+)(\+?)")


class Action(NamedTuple):
    mnemonic: str
    label: str
    how: str


def read(text: str) -> Iterator[Action]:
    """Parses a log, which is JSON objects end to end."""
    decoder, start, at = json.JSONDecoder(), re.compile(r"\S"), 0
    while found := start.search(text, at):
        spawn, at = decoder.raw_decode(text, found.start())
        how = RUNNERS.get(spawn["runner"], "local")
        if spawn.get("cacheHit") and how in WAYS["ran"]:
            raise ValueError(f"unknown kind of cache: {spawn['runner']}")
        yield Action(spawn["mnemonic"], spawn.get("targetLabel", ""), how)


def objection(claim: str, actions: list[Action]) -> str:
    """Says why the claim is false, or returns nothing."""
    parts = CLAIM.fullmatch(claim)
    if not parts:
        raise ValueError(f"not a claim: {claim}")
    mnemonics, label, how, count, or_more = parts.groups(default="")
    found = [
        a
        for a in actions
        if re.fullmatch(mnemonics, a.mnemonic) and re.search(label, a.label) and a.how in WAYS[how]
    ]
    if len(found) == int(count) or (or_more and len(found) > int(count)):
        return ""
    listed = "".join(f"\n  {' '.join(a)}" for a in found[:20])
    return f"want {claim}, but the log has {len(found)}{listed}"


def main(log: str, *claims: str) -> int:
    actions = list(read(Path(log).read_text()))
    counts = Counter((a.mnemonic, a.how) for a in actions)
    summary = ", ".join(f"{n} {kind} {how}" for (kind, how), n in sorted(counts.items()))
    print("actions:", summary or "none")
    objections = [text for claim in claims if (text := objection(claim, actions))]
    for text in objections:
        print(text, file=sys.stderr)
    return 1 if objections else 0


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
