"""From any method's answer to positions, radii and a status. No solver calls this. Start at `report`."""
