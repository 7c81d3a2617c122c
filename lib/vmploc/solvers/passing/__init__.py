"""Message passing: each node uses only what it hears. The thesis is `loop` and `variational`."""
