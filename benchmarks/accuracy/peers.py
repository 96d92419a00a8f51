"""Runs other people's methods in a Python of their own, and keeps their slow answers."""

import hashlib
import json
import os
import subprocess
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

_PROGRAMS = Path(__file__).with_name("peer_programs.py")
_PATIENCE = 150
"""The seconds after which a peer is taken not to run on an input."""


class Peers(NamedTuple):
    python: str | None
    """An interpreter that has tigramite, lingam and fse-baro. With None, no peer runs."""
    cache: Path

    def graphs(self, file: Path) -> dict[str, list[tuple[str, str]]]:
        """Returns the edges that each peer finds in a table with a column for each variable."""
        found = {name: self._ask(name, [file], str(file)) for name in ("PCMCI+", "DirectLiNGAM")}
        return {name: arcs for name, arcs in found.items() if arcs is not None}

    def causes(self, incidents: Sequence[tuple[list[Path], float, float]]) -> list[list[str]]:
        """Returns BARO's ranking of the variables for each incident: its files, start and end."""
        files = [file for own, _, _ in incidents for file in own]
        question = [[list(map(str, own)), *span] for own, *span in incidents]
        return self._ask("BARO", files, question, [span for _, *span in incidents]) or []

    def _ask(self, method: str, files: list[Path], question: Any, key: Any = None) -> Any:
        if self.python is None:
            return None
        digest = hashlib.sha256(json.dumps([method, key]).encode())
        for file in (_PROGRAMS, *files):
            digest.update(file.read_bytes())
        kept = self.cache / f"{digest.hexdigest()[:24]}.json"
        if not kept.exists():
            try:
                answer = subprocess.check_output(
                    [self.python, _PROGRAMS, method],
                    input=json.dumps(question).encode(),
                    timeout=_PATIENCE,
                    env=os.environ | {"OPENBLAS_NUM_THREADS": "1", "PYTHONWARNINGS": "ignore"},
                )
            except subprocess.TimeoutExpired:
                answer = b"null"
            self.cache.mkdir(parents=True, exist_ok=True)
            kept.write_bytes(answer)
        return json.loads(kept.read_bytes())
