"""Cheng's linear model that updates itself from measurements, and volt-var control built on it."""

from .control import VoltVar
from .days import Day, synthetic_day
from .measurements import measure, read_measurements
from .model import OnlineModel
from .simulator import simulate

__all__ = [
    "Day",
    "OnlineModel",
    "VoltVar",
    "measure",
    "read_measurements",
    "simulate",
    "synthetic_day",
]
