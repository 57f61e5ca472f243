"""What a case's tables hold, and how their cells are read, checked and stored."""
