"""From a file in any format to rows of cells."""
