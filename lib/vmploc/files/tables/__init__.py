"""From a file's bytes to tables of cells, and from cells to numbers, times and words."""
