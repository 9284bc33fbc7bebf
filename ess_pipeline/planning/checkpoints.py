"""Results that are kept for later rounds, for other processes, and for the next run if this one is killed."""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

from ess_pipeline import store

Result = TypeVar("Result")
#: Of those that are on disk, the latest so many bytes stay in memory too.
IN_MEMORY_BYTES = 500_000_000


@dataclass(frozen=True)
class Checkpoints:
    #: They are looked for in each, and written to the first. With none, all stay in memory.
    folders: tuple[Path, ...] = ()
    #: By name: each with its bytes on disk, the latest last.
    _in_memory: dict[str, tuple[Any, int]] = field(default_factory=dict)

    def has(self, key: object) -> bool:
        return _name(key) in self._in_memory or any((folder / _name(key)).exists() for folder in self.folders)

    def get(self, key: object, compute: Callable[[], Result]) -> Result:
        """`key` stands for all that can differ within one study."""
        name, memory = _name(key), self._in_memory
        if name in memory:
            memory[name] = memory.pop(name)
        elif not self.folders:
            memory[name] = compute(), 0
        elif found := [folder / name for folder in self.folders if (folder / name).exists()]:
            memory[name] = store.load(found[0]), found[0].stat().st_size
        else:
            store.save(path := self.folders[0] / name, result := compute())
            memory[name] = result, path.stat().st_size
        while len(memory) > 1 and sum(size for _, size in memory.values()) > IN_MEMORY_BYTES:
            del memory[next(iter(memory))]
        return memory[name][0]


def _name(key: object) -> str:
    return hashlib.sha256(repr(key).encode()).hexdigest()[:32]
