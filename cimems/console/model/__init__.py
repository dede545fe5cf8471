"""What the console has open: workspaces, and the case that each one shows."""
