"""The files of a results folder, from a plan."""
