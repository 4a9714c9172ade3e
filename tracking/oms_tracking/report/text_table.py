"""A table of plain text that each output format escapes for itself."""

from dataclasses import dataclass

from oms.hosting import plain_grid
from oms_tracking.store.escaping import latex_text, markdown_text


@dataclass
class Table:
    title: str
    header: list[str]
    rows: list[list[str]]
    text_columns: int = 1  # the rest are numbers, set flush right

    def plain(self) -> str:
        return plain_grid(self.header, self.rows, self.text_columns)

    def markdown(self) -> str:
        head, *body = ([markdown_text(cell) for cell in row] for row in (self.header, *self.rows))
        lines = ["| " + " | ".join(row) + " |" for row in (head, self._aligned("---", "--:"), *body)]
        return "\n".join([f"### {markdown_text(self.title)}", "", *lines, ""])

    def latex(self) -> str:
        head, *body = (" & ".join(map(latex_text, row)) + r" \\" for row in (self.header, *self.rows))
        opening = [r"\begin{table}", r"\centering", rf"\caption{{{latex_text(self.title)}}}"]
        tabular = [rf"\begin{{tabular}}{{{''.join(self._aligned('l', 'r'))}}}", r"\toprule", head, r"\midrule", *body]
        return "\n".join([*opening, *tabular, r"\bottomrule", r"\end{tabular}", r"\end{table}", ""])

    def _aligned(self, left: str, right: str) -> list[str]:
        return [left if column < self.text_columns else right for column in range(len(self.header))]
