"""Adjust a scenario's keys until its measures meet their targets."""
