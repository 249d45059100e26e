"""Writes tables as Markdown."""
from collections.abc import Iterator

Rows = Iterator[list[str]]


def table(rows: Rows) -> str:
    """The first row is the head."""
    head, *body = rows
    return "\n".join([f"| {' | '.join(head)} |", "|---" * len(head) + "|", *(f"| {' | '.join(row)} |" for row in body),
                      ""])
