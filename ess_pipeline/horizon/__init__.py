"""When to build: the questions of `planning/`, asked of each stage of a growing grid."""
