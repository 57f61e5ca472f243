"""A result, a comparison or a hosting map as one HTML file that works offline."""
