"""What both the commands and the shell print and record."""
