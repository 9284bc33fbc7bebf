"""Users' network files, read as data: nothing in them is imported, built, run or opened."""
