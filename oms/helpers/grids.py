"""Rows of text as aligned columns, and as HTML in which they stay text."""

from collections.abc import Sequence
from html import escape

_NO_FORMULAS = 'class="tex2jax_ignore mathjax_ignore"'  # else a notebook reads a pair of $ as a formula


def plain_grid(header: Sequence[str], rows: Sequence[Sequence[str]], text_columns: int) -> str:
    """The columns after the first `text_columns` are numbers, set flush right."""
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    aligns = ["<" if column < text_columns else ">" for column in range(len(header))]
    lines = [zip(row, aligns, widths, strict=True) for row in (header, *rows)]
    return "\n".join("  ".join(f"{cell:{align}{width}}" for cell, align, width in line).rstrip() for line in lines)


def html_grid(header: Sequence[str], rows: Sequence[Sequence[str]], text_columns: int) -> str:
    def line(cells: Sequence[str], tag: str) -> str:
        sides = ["left" if column < text_columns else "right" for column in range(len(cells))]
        parts = (f'<{tag} style="text-align:{s}">{escape(cell)}</{tag}>' for cell, s in zip(cells, sides, strict=True))
        return f"<tr>{''.join(parts)}</tr>"

    head = f"<thead>{line(header, 'th')}</thead>" if any(header) else ""
    body = "".join(line(row, "td") for row in rows)
    return f"<table {_NO_FORMULAS}>{head}<tbody>{body}</tbody></table>"


def html_lines(lines: Sequence[str]) -> str:
    return "".join(f"<p {_NO_FORMULAS}>{escape(line)}</p>" for line in lines)
