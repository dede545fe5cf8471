"""Studies of one operating point, and the framework that finds and runs them."""
