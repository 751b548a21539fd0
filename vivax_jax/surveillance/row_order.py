"""What the order of a table's rows shows about its column of years."""

import numpy as np

from vivax_jax.io.columns import Table


def fiscal_start(years: np.ndarray, numbers: np.ndarray) -> int | None:
    """The month or week in which a year would have to start for the rows to be in order, if they are not otherwise."""

    def disorder(first: int) -> int:
        steps = np.diff(100 * (years + (numbers < first)) + numbers)
        return int(min((steps < 0).sum(), (steps > 0).sum()))

    if (as_written := disorder(1)) < 2:
        return None
    first = min(np.unique(numbers).tolist(), key=disorder)
    return first if 2 * disorder(first) < as_written else None


def with_years_of_neighbours(cells: Table, column: str, years: np.ndarray, weeks: np.ndarray) -> np.ndarray:
    """A week around New Year is often given the year of one of its days, and not the year in which it is numbered."""
    steps = np.diff(100 * years + weeks)
    order = slice(None, None, -1 if (steps < 0).sum() > (steps > 0).sum() else 1)
    is_new = np.r_[True, steps[order] != 0]
    year, week = years[order][is_new], weeks[order][is_new]
    before, after = np.r_[year[0] - 1, year[:-1]] - year, np.r_[year[1:], year[-1] + 1] - year
    earlier, later = np.r_[52, week[:-1]], np.r_[week[1:], 0]
    at_the_turn = (earlier >= 51) & (later <= 2)
    too_late = at_the_turn & (week >= 52) & (before == -1) & (after == 0)
    too_early = at_the_turn & (week == 1) & (before == 0) & (after == 1) & (earlier >= 52)
    shift = (too_early.astype(int) - too_late)[is_new.cumsum() - 1][order]
    problem = (
        "by the order of the rows, week {value} has the wrong year, and is read as the week between its neighbours. "
        "Correct its year."
    )
    cells.doubt(shift != 0, column, problem)
    return years + shift
