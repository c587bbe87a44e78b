"""The health of the nodes: their reports, clocks and delivery, and the notices about them."""
