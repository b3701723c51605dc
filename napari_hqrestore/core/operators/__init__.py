"""What is observed and what is penalized."""
