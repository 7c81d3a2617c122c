"""The solvers. Private: reach them through `vmploc.locate`."""
