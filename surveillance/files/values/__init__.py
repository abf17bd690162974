"""What the cells mean: numbers, dates, reporting periods and signals."""
