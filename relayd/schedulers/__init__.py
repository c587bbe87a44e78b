"""The scheduler interface, the schedulers that are built in, and loading and calling a user's own."""
