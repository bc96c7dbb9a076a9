"""Reading, checking and writing SCL. Knows no protection."""
