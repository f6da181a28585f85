"""Net survival: what would be seen if only one cause acted, under a stated assumption."""
