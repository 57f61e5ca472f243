"""Programs with integer variables."""
