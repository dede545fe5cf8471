"""Where things are drawn. Nothing here knows of readings or results."""
