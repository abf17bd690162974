"""Mean scores as text, for the terminal and the page alike."""

from collections.abc import Sequence

from osmc.surveillance.evaluation.scoring import Average


def score_table(averages: Sequence[Average]) -> tuple[list[str], list[list[str]]]:
    """Headings, and a row for each average. The columns that tell models apart need several."""
    several = len({average.model for average in averages}) > 1
    # Two decimals would hide the scores of proportions and of logarithms.
    form = ",.2f" if max(average.wis for average in averages) >= 1 else "#.3g"
    columns = {
        "tasks": ("tasks", ","),
        "WIS": ("wis", form),
        "relative WIS": ("relative_wis", ".3f"),
        "CRPS": ("crps", form),
        "50% coverage": ("coverage_50", ".1%"),
        "95% coverage": ("coverage_95", ".1%"),
        "bias": ("bias", "+.2f"),
        "over": ("overprediction", form),
        "under": ("underprediction", form),
        "dispersion": ("dispersion", form),
        "geometric": ("geometric_relative_wis", ".3f"),
    } | ({"relative skill": ("relative_skill", ".3f")} if several else {})

    def row(average: Average) -> list[str]:
        group = "all" if average.horizon is None else f"horizon {average.horizon}"
        group = group if average.stream is None else f"stream {average.stream}"
        numbers = ((getattr(average, field), form) for field, form in columns.values())
        return [
            f"{average.model}: {group}" if several else group,
            *("-" if number is None else format(number, form) for number, form in numbers),
        ]

    return ["", *columns], [row(average) for average in averages]
