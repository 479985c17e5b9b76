"""What users get back, with its intervals and its drawing."""
