"""The endings of the files that `predict` writes for one recording."""

# Not "atr": results may be written beside a record's reference annotations.
ANNOTATOR = "ecgjax"
ENDINGS = SUMMARY, BEATS, SEGMENTS, HOURLY, ANNOTATIONS, PAGE = (
    ".summary.json",
    ".beats.csv",
    ".segments.csv",
    ".hourly.csv",
    f".{ANNOTATOR}",
    ".html",
)
EXPLANATION_ENDINGS = (".explanation.json", ".explanation.csv", ".explanation.html")
# This file is a reviewer's work, and so is never replaced along with the others.
CORRECTIONS = ".corrections.csv"
