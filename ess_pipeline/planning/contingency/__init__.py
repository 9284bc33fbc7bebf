"""Outages: the networks that they leave, which steps need a battery, and what it must keep ready."""
