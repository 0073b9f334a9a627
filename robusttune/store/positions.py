"""positions.jsonl: a line for each move of a search, written before any result that follows it."""

import json
from pathlib import Path

import numpy as np

from robusttune.jobs import Move
from robusttune.store.journal import Journal, damaged

POSITIONS = "positions.jsonl"


class Positions:
    """A rule repeats the `moves` that are here, and appends those that it makes beyond them."""

    def __init__(self, folder: Path | None) -> None:
        self._path = folder and folder / POSITIONS
        self.moves = _read(self._path) if self._path and self._path.exists() else []
        self._saved = len(self.moves)
        self._file: Journal | None = None

    @property
    def unsaved(self) -> bool:
        return len(self.moves) > self._saved

    def save(self) -> None:
        if self._path and self.unsaved:
            self._file = self._file or Journal(self._path, header=b"")
            for move in self.moves[self._saved :]:
                line = move._asdict() | {"positions": move.positions.tolist()}
                self._file.write(f"{json.dumps(line)}\n".encode())
            self._file.flush()
        self._saved = len(self.moves)

    def close(self) -> None:
        if self._file:
            self._file.close()
            self._file = None


def _read(path: Path) -> list[Move]:
    moves: list[Move] = []
    # What follows the last newline is torn.
    for line in path.read_bytes().split(b"\n")[:-1]:
        try:
            move = Move(**json.loads(line))
            np.random.PCG64(0).state = move.generator  # type: ignore[assignment]
            positions = np.array(move.positions, float, ndmin=2)
            moves.append(move._replace(positions=positions, spread=float(move.spread)))
        except (LookupError, OverflowError, TypeError, ValueError):
            raise damaged(path, len(moves) + 1) from None
    return moves
