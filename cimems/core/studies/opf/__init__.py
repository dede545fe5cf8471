"""The optimal power flow, DC and AC."""
