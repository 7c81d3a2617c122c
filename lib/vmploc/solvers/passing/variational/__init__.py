"""VMP (chapter 2) and B-VMP (chapter 3)."""
