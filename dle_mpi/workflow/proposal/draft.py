"""A run file in the making: settings with their reasons."""

import textwrap
from dataclasses import dataclass, field
from typing import Any

from dle_mpi.workflow.toml_text import toml_key, toml_value

_TABLES = ("data", "model", "run", "states", "uncertainty", "output")
_WIDTH = 100


@dataclass(frozen=True)
class Entry:
    """One that is not `active` is an example, and is written as a comment."""

    value: Any
    reason: str
    active: bool


@dataclass
class Draft:
    """`doubts` are what the user should look into before trusting a run."""

    tables: dict[str, dict[str, Entry]] = field(default_factory=lambda: {name: {} for name in _TABLES})
    doubts: list[str] = field(default_factory=list)

    def set(self, table: str, key: str, value: Any, reason: str = "", active: bool = True) -> None:
        self.tables[table][key] = Entry(value, reason, active)

    def values(self, table: str) -> dict[str, Any]:
        return {key: entry.value for key, entry in self.tables[table].items() if entry.active}

    def text(self) -> str:
        lines = _comment("Written by `dle init`, with settings that suit the data. Each can be changed.")
        for doubt in self.doubts:
            lines += _comment(f"Warning: {doubt}")
        for table, entries in self.tables.items():
            lines += ["", f"[{table}]"] if entries else []
            for key, entry in entries.items():
                line = f"{toml_key(key)} = {toml_value(entry.value)}"
                if len(line) > _WIDTH and isinstance(entry.value, list):
                    line = f"{toml_key(key)} = [\n" + "".join(f"    {toml_value(x)},\n" for x in entry.value) + "]"
                lines += [*_comment(entry.reason), line if entry.active else f"# {line}"]
        return "\n".join(lines) + "\n"


def _comment(text: str) -> list[str]:
    """Names come from files, and TOML allows no control characters in a comment."""
    clean = "".join(c if c.isprintable() else "?" for c in text)
    return textwrap.wrap(clean, _WIDTH, initial_indent="# ", subsequent_indent="# ", break_on_hyphens=False)
