"""From a file to a `Table`: its headings, and its cells as a DataFrame."""
