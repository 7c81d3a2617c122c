"""Dividing a message out of a belief, so that a node's own evidence does not come back to it.

What is left is the cavity distribution of expectation propagation (Minka 2001).
"""

import math

from vmploc.core.arrays import Array
from vmploc.core.compress import LOG_DENSITY
from vmploc.core.jit import kernel
from vmploc.core.mixture import (
    WEIGHT,
    XX,
    XY,
    XZ,
    YY,
    YZ,
    ZZ,
    X,
    Y,
    Z,
    copy_rows,
    covariance_times,
    used_rows,
)
from vmploc.methods.mbp.constants import MOST_PRECISION, MOST_RATIO, MOST_SHIFT
from vmploc.methods.mbp.messages import BEARING, KIND, RISING, is_angle, multiply, padded
from vmploc.methods.mbp.others import multiply_angle


@kernel
def divide(belief: Array, link: Array, sender: Array, result: Array, points: Array, steps: Array) -> None:
    """result = belief ÷ the message that a node with the belief `sender` passes over `link`.

    At each component the log message is taken as a parabola through three points on the line of
    sight, or across it for an angle. Dividing by it changes the weight,
    moves the mean and widens the covariance.
    """
    copy_rows(belief, result)
    if sender[0, WEIGHT] <= 0:
        return
    used, origin = used_rows(belief), (belief[0, X], belief[0, Y], belief[0, Z])
    for k in range(used):
        row = belief[k]
        ux, uy, uz = row[X] - sender[0, X] + 1e-12, row[Y] - sender[0, Y], row[Z] - sender[0, Z]
        if link[KIND] == BEARING:
            ux, uy, uz = -uy, ux, 0.0
        elif link[KIND] == RISING and row[ZZ] > 0:
            ux, uy, uz = -ux * uz, -uy * uz, ux * ux + uy * uy
        sx, sy, sz = covariance_times(row, ux, uy, uz)
        scale = 1 / math.sqrt(abs(sx * ux + sy * uy + sz * uz) + 1e-300)
        steps[k, 0], steps[k, 1], steps[k, 2] = sx * scale, sy * scale, sz * scale
        for axis in range(3):
            for side in range(3):
                points[axis, 3 * k + side] = row[X + axis] - origin[axis] + (side - 1) * steps[k, axis]
    for i in range(padded(3 * used)):
        points[LOG_DENSITY, i] = 0
    if is_angle(link):
        multiply_angle(points, 3 * used, origin, 0.0, link, sender)
    else:
        multiply(points, 3 * used, origin, 0.0, link, sender)
    total = 0.0
    for k in range(used):
        row, (sx, sy, sz) = result[k], (steps[k, 0], steps[k, 1], steps[k, 2])
        before, centre = points[LOG_DENSITY, 3 * k], points[LOG_DENSITY, 3 * k + 1]
        after = points[LOG_DENSITY, 3 * k + 2]
        slope, curve = (after - before) / 2, min(max(2 * centre - before - after, 0.0), MOST_PRECISION)
        shift, widen = min(max(-slope / (1 - curve), -MOST_SHIFT), MOST_SHIFT), curve / (1 - curve)
        gain = points[LOG_DENSITY, 1] - centre + shift * shift * (1 - curve) / 2
        row[WEIGHT] *= math.exp(min(max(gain, -MOST_RATIO), MOST_RATIO)) / math.sqrt(1 - curve)
        total += row[WEIGHT]
        row[X], row[Y], row[Z] = row[X] + shift * sx, row[Y] + shift * sy, row[Z] + shift * sz
        row[XX] += widen * sx * sx
        row[YY] += widen * sy * sy
        row[ZZ] += widen * sz * sz
        row[XY] += widen * sx * sy
        row[XZ] += widen * sx * sz
        row[YZ] += widen * sy * sz
    for k in range(used):
        result[k, WEIGHT] /= total
