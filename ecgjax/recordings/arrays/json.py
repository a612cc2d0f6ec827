"""JSON, as the programming interfaces of watches and phones give it."""

import json
from pathlib import Path
from typing import Any

from ecgjax.text import read_text

_MAX_BYTES = 1 << 30


def load_json(path: Path) -> dict[str, Any]:
    content = json.loads(read_text(path, _MAX_BYTES))
    return content if isinstance(content, dict) else {"": content}
