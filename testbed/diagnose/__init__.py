"""What is on the wire or in a file, beside what the SCL says."""
