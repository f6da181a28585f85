"""What the other packages share: array types, compilation, folders, stored formats and style."""
