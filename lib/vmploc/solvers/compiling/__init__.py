"""Compiling kernels, caching them, and sharing their work between threads."""
