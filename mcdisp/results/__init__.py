"""The result dataset: running statistics, its layout and its file."""
