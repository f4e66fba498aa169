"""Alarms: the catalogue, the conditions behind them, and the engine that times and ranks them."""
