"""Simulate a birth cohort from age-specific rates, and get the rates back."""
