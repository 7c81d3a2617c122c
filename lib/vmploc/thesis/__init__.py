"""VMP and B-VMP of Koldsgaard (2013). This package imports `core` and nothing else.

With the thesis beside you, read `equations` (2.31 and 3.6, in plain NumPy); then `vmp` (the update 2.10)
and `loop` (Algorithm 1). `divergence` and `rice` are those equations again, compiled and with derivatives.
`search`, `newton` and `bvmp` only find the divergence's minimum.
"""
