"""Where the table is among the rows, and what each of its columns holds."""
