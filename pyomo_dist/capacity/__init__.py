"""What more a feeder can take: hosting capacity, and operating envelopes."""
