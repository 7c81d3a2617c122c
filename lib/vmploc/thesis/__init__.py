"""VMP and B-VMP of Koldsgaard (2013). This package imports `core` and nothing else.

With the thesis beside you, read `divergence` (2.31, 3.6–3.14), which uses `rice` (2.28); then `vmp` (the
update 2.10) and `loop` (Algorithm 1). `search`, `newton` and `bvmp` only find the divergence's minimum.
"""
