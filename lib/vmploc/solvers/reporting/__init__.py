"""From any method's beliefs to positions, radii and a status."""
