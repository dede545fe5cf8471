"""The model check: what a model holds, and what is wrong with it."""
