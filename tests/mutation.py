"""Damage for the property tests of parsers."""

from hypothesis import strategies as st

_PIECES = [
    b"",
    b"\n",
    b"\r",
    b",",
    b";",
    b"\t",
    b" ",
    b'"',
    b"'",
    b"-",
    b".",
    b"\0",
    b"\xff",
    b"[",
    b"#",
    b":",
    b"/",
]
_PIECES += [b"0", b"-1", b"nan", b"inf", b"1e999", b"999999999999", b"\xef\xbb\xbf"]


@st.composite
def mutations(draw, content, within=None):
    """The bytes with a few places among the first `within` replaced, and perhaps cut short."""
    content = bytearray(content)
    for _ in range(draw(st.integers(1, 4))):
        at = draw(st.integers(0, within or len(content)))
        piece = draw(st.sampled_from(_PIECES) | st.binary(max_size=3))
        content[at : at + draw(st.sampled_from([len(piece), len(piece), 0, 1, 30]))] = piece
    return bytes(content[: draw(st.integers(0, 5 * len(content)).map(lambda n: 5 * len(content) - n))])
