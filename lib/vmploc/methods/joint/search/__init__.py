"""Finding the best mode of the posterior, and its alternatives.

Ranges leave flip ambiguities: a weakly attached part fits nearly as well when it is mirrored. We call a
part that lies the wrong way a fold. Gauss–Newton cannot undo one, so `starts` avoids most, and `local`
looks for the rest.
"""
