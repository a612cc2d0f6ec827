from pathlib import Path

import pytest

from ecgjax.io.text import read_text

ROWS = "".join(f"{i / 250:.3f};{i % 7 / 10}\n" for i in range(3000))


@pytest.mark.parametrize(
    ("heading", "encoding", "damage"),
    [
        ("Zeit;EKG [\u00b5V]", "cp1252", b""),
        ("Ableitung II; Müller", "cp1252", b""),
        ("Χρόνος;Ηλεκτροκαρδιογράφημα", "cp1253", b""),
        ("Zeit;EKG [\u00b5V]", "utf-8", b"\xe9"),
        ("Zeit;EKG [\u00b5V]", "utf-16", b"1"),
        ("time;ecg", "utf-16-be", b""),
    ],
)
def test_a_heading_above_many_digits_is_read_as_it_was_written(heading, encoding, damage):
    Path("a.csv").write_bytes(f"{heading}\n{ROWS}".encode(encoding) + damage)
    assert read_text(Path("a.csv")).startswith(f"{heading}\n{ROWS}")
