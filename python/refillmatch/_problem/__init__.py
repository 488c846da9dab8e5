"""Instances, models, refills and policies. Each is validated once, when it is made."""
