"""Unmixing one spectrum at a time with a Kalman filter (KF-OSU)."""
