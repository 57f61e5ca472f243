"""State estimation: from meters' readings to the most likely loads, and their power flow."""
