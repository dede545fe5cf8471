"""A case as the JSON documents that the page draws."""
