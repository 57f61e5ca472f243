"""What takes several solves: a horizon in parts, and a dispatch that local controls answer."""
