"""Which columns of the samples belong to which of the data's locations."""

from collections.abc import Collection, Sequence

from osmc.surveillance.calibration.priors import Priors
from osmc.surveillance.files.options import Warn
from osmc.surveillance.files.source import listing


def columns_by_location(
    locations: Sequence[str], columns: Collection[str], priors: Priors
) -> dict[str, dict[str, str]]:
    """The column for each parameter. A location's own stands before a shared one."""
    owners = _owners(locations, columns, priors)
    shared = {column: column for column in columns if owners[column] is None}
    return {
        each: shared | {c.removesuffix(f"_{each}"): c for c in columns if owners[c] == each}
        for each in locations
    }


def unnamed_locations(
    locations: Sequence[str], sampled: Collection[str], priors: Priors
) -> str | None:
    """A message, if the samples are by location and the data call every location otherwise."""
    named = sorted({priors.locations[name] for name in sampled if name in priors.locations})
    if not named or set(named) & set(locations):
        return None
    return (
        f"The samples are for {listing(named)}, and the data's locations are "
        f"{listing(locations)}. Name each of those in turn with --location."
    )


def warn_of_unmatched(
    locations: Sequence[str], sampled: Collection[str], priors: Priors, warn: Warn
) -> None:
    """If only some locations have columns of their own, the others are likely to be misspelt."""
    owners = set(_owners(locations, [*sampled, *priors.fixed], priors).values())
    unmatched = [location for location in locations if location not in owners]
    if 0 < len(unmatched) < len(locations):
        warn(
            f"Only the shared parameters serve {listing(unmatched)}, since the other columns are "
            f"for {listing(sorted(filter(None, owners)))}. Check the spelling of the locations."
        )


def _owners(
    locations: Sequence[str], columns: Collection[str], priors: Priors
) -> dict[str, str | None]:
    """Each column's location, by the priors or else by its ending; None if it is shared."""
    # Numbers are no guide, since shared parameters have names such as gamma_1 too.
    endings = sorted((each for each in locations if not each.isdecimal()), key=len, reverse=True)
    return {
        column: priors.locations.get(column)
        or next((each for each in endings if column.endswith(f"_{each}")), None)
        for column in columns
    }
