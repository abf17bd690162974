"""Columns that describe one person, and so are never counts."""

from itertools import pairwise

from osmc.surveillance.files.layout import vocabulary
from osmc.surveillance.files.layout.header import Table
from osmc.surveillance.files.layout.vocabulary import fold, words
from osmc.surveillance.files.options import FileOptions

LINE_LIST_HINT = "If each row is one case, pass --line-list."

_TRAITS = {
    *("age", "ageyears", "alter", "edad", "eta", "idade", "leeftijd"),
    *("sex", "gender", "geschlecht", "sexe", "sexo", "sesso", "geslacht"),
    *("surname", "firstname", "lastname", "mrn", "ssn"),
    *vocabulary.BIRTH_WORDS,
}
_BESIDE_A_TRAIT = {
    *("patient", "person", "case", "of", "at", "in", "onset", "diagnosis", "date", "number"),
    *("y", "yr", "yrs", "year", "years", "months", "jahre", "ans", "anos", "anni"),
}
_ONE_PERSON = {"patient", "person", "case", "subject", "record", "fall", "paciente", "caso"}
_CODES = {"id", "uid", "uuid", "identifier", "zip", "zipcode", "postcode", "postal", "plz"}
_NUMBERS = {"no", "nr", "num", "number", "nummer", "numero"}


def personal_columns(table: Table, options: FileOptions) -> list[str]:
    """Those that differ from row to row, and no flag names. Counts may be all of one age or sex."""
    named = table.columns_named([fold(name) for name in options.column_names()])
    return [
        name
        for i, name in enumerate(table.names)
        if i not in named and _is_personal(name) and len(set(table.sample(i))) > 1
    ]


def is_label(table: Table, column: int) -> bool:
    """Whether a column's numbers describe or identify something, and count nothing."""
    name = table.names[column]
    if _is_personal(name) or (words(name) & _CODES and not words(name) & set(vocabulary.CASES)):
        return True
    if not words(name) & (_ONE_PERSON | _NUMBERS):
        return False
    # A case number may be a number of cases, unless it goes up by one with each row.
    cells = {row.cells[column] for row in table.rows}
    numbers = sorted(int(cell) for cell in cells if cell.isdecimal() and len(cell) < 19)
    in_turn = sum(b == a + 1 for a, b in pairwise(numbers))
    return len(numbers) > 4 and in_turn > 0.8 * len(table.rows) - 1


def _is_personal(name: str) -> bool:
    # With a number in it, as in age_65, a name is that of a group which is counted.
    if any(map(str.isdigit, name)):
        return False
    own = words(name) - _BESIDE_A_TRAIT
    is_trait = fold(name) in _TRAITS or (bool(own) and own <= _TRAITS)
    is_id = any(fold(name) in (f"{one}id", f"id{one}", f"{one}name") for one in _ONE_PERSON)
    return is_trait or is_id
