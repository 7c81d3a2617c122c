"""Moving nodes: an extended Kalman filter and its smoother, on `joint`'s residuals and calibration.

Read `state`, `kalman` and `updates` for the filter, `blocking` for its outliers, and `filtering` for its
loop. `lifecycle` says what may happen to a node, `integrity` and `reinitialise` when it does. `learning` and
`smoothing` run backwards.
"""
