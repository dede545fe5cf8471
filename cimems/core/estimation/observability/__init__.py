"""What a set of readings determines, whatever the impedances are."""
