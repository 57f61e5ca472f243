"""The exact power flow, solved numerically."""
