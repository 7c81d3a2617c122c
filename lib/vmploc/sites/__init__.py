"""Is the site as it was given? One answer for `locate` and `track`, wherever tags range to anchors.

`spots` takes a small sample of the readings, and `installation` makes arrays of it. `explanations` lists
what may be wrong with the site, and `evidence` finds how probable the sample is under each. `weighing` mends
the site where one of them wins, and its `verdict` makes every radius and status cover the rest. `requests`
brings that to `locate`, and `watching` to the tracker.
"""
