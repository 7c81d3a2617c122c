"""How the baselines that track take a radio to move."""

import numpy as np

from vmploc.core.arrays import Array


class Moving:
    """A velocity that wanders at random. A subclass may set the two numbers, or replace `motion`."""

    #: m/s along each axis: by how much a velocity typically changes in a second, and its size at the start.
    #: The first is far more than a walker's. Beliefs are too sure of the errors that neighbours share, and a
    #: smooth model then lets those swing: with 1 m/s, 100 simulated nodes had about twice the error.
    motion_noise, speed = 3.0, 1.0

    def motion(self, seconds: float) -> tuple[Array, Array]:
        """For (position, velocity) along each axis: the matrix that advances it, and the covariance added."""
        pushes = np.array([[seconds**3 / 3, seconds**2 / 2], [seconds**2 / 2, seconds]])
        return np.array([[1, seconds], [0, 1]]), self.motion_noise**2 * pushes
