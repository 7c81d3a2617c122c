"""What every method that learns the noise expects of it beforehand."""

#: Metres: the noise of a typical radio, so that a few lucky residuals cannot claim perfection.
TYPICAL_STD = 0.1
#: Noise beyond this share of the mean range is not believed: such ranges are inconsistent.
MOST_NOISE = 0.2
#: The tail's width in deviations. An obstacle can only lengthen a time of flight; shadowing goes both ways.
TOO_LONG, TOO_SHORT, SHADOWED = 10.0, 2.0, 3.0
#: Radians: the width of an angle's outliers, which come from a reflection, and its noise if nothing is known.
REFLECTED, TYPICAL_ANGLE = 1.0, 0.05
