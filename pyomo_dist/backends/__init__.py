"""HiGHS and Ipopt behind one call."""
