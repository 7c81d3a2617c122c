"""Reading and writing the files that people have. docs/formats.md describes them."""
