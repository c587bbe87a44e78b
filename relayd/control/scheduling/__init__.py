"""The parts of the planner: the max-min search, a user's own scheduler, fairness over time, and demand."""
