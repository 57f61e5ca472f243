"""Many scenarios on one network: in memory, or as a restartable study on disk."""
