"""JSON, as the programming interfaces of watches and phones give it."""

import json
from pathlib import Path
from typing import Any

from ecgjax.io.limits import MAX_TEXT_BYTES
from ecgjax.io.text import read_text


def load_json(path: Path) -> dict[str, Any]:
    content = json.loads(read_text(path, MAX_TEXT_BYTES))
    return content if isinstance(content, dict) else {"": content}
