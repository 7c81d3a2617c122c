"""The maximum a posteriori fit of all readings at once. Start at `solver`, then `fitting`."""
