"""Commands that join the file readers to the mathematics, which know nothing of each other."""
