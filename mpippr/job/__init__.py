"""One run from end to end: its request, its stages, and what it tells the user."""
