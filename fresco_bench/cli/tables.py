"""Tables for the terminal, in which no cell is read as markup."""

from collections.abc import Iterable, Mapping, Sequence


def print_table(
    title: str | None, header: Sequence[str], rows: Iterable[Sequence[str]], *, numbers: bool = False
) -> None:
    from rich import box
    from rich.console import Console
    from rich.table import Table

    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for index, name in enumerate(header):
        table.add_column(
            name, justify="right" if numbers and index else "left", no_wrap=not index, overflow="fold"
        )
    for row in rows:
        table.add_row(*row)
    console = Console(markup=False, highlight=False, emoji=False)
    if not console.is_terminal:
        console.width = 200  # A pipe gets a row on one line.
    if title:
        console.print(title, style="bold")
    console.print(table)
    console.print()


def print_scores(
    title: str | None, columns: Mapping[str, Mapping[str, float]], absent: Iterable[Mapping[str, str]]
) -> None:
    """A row per metric, then a line for each that is absent."""
    names = dict.fromkeys(name for column in columns.values() for name in column)
    order = sorted(names, key=lambda name: name == "seconds")
    rows = [[name, *(f"{c[name]:.4f}" if name in c else "-" for c in columns.values())] for name in order]
    print_table(title, ["", *columns], rows, numbers=True)
    for name, reason in dict.fromkeys(item for reasons in absent for item in reasons.items()):
        print(f"No {name}: {reason}")
