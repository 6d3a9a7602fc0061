"""The built-in kinds. Each module here defines schema classes, which register themselves."""
