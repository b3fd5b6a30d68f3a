"""Write text and JSON."""

import json
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any


def write_text(text: str, path: Path) -> None:
    path.write_text(text, encoding="utf-8", errors="backslashreplace")


def write_json(summary: Mapping[str, Any], path: Path) -> None:
    write_text(json.dumps(_strict(summary), indent=2, default=str) + "\n", path)


def _strict(value: Any) -> Any:
    """JSON has no infinity or NaN: they become null."""
    if isinstance(value, Mapping):
        return {name: _strict(entry) for name, entry in value.items()}
    if isinstance(value, list):
        return [_strict(entry) for entry in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
