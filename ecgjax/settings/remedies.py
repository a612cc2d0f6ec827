"""Common slips in a config, each with a sentence that says how to mend it."""

import re

_CURLY_QUOTES = re.compile("[\u2018\u2019\u201a\u201c\u201d\u201e\u00ab\u00bb]")
STRAIGHT_QUOTES = 'Replace the curly quotes, which word processors put in, with straight ones: ".'
NAME_THE_KIND = (
    "Say what it is: --set data.name=recordings for files with a table of labels, --set data.name=table for a table "
    "of examples, or --set data.name=wfdb for annotated records."
)
WINDOWS_PATH = (
    "In double quotes a backslash starts an escape. Write a Windows path in single quotes, "
    "as in 'C:\\data\\ecg', or with forward slashes."
)


def remedy_for_line(line: str) -> str:
    """What to do about a line that is not valid TOML. Empty if the slip is no common one."""
    if re.search(r'"[^"]*\\', line):
        return WINDOWS_PATH
    code = re.sub(r""""[^"]*"|'[^']*'|#.*""", "0", line)
    if has_curly_quotes(code):
        return STRAIGHT_QUOTES
    if truth := re.search(r"[=\[,]\s*(True|TRUE|False|FALSE)\b", code):
        return f"Write {truth[1].lower()} in lower case."
    if re.search(r"=\s*(None|null)\b", code):
        return "To leave a key unset, remove its line."
    if re.search(r"=\s*\d+,\d", code):
        return "Write decimals with a point, and lists in brackets."
    if bare := re.search(r"=\s*(?!true|false)([A-Za-z~/][^\s\"']*)", code):
        return f"Put text in quotes, as in '{bare[1]}'."
    return ""


def has_curly_quotes(text: str) -> bool:
    return bool(_CURLY_QUOTES.search(text))
