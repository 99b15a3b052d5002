"""What a solve returns: values, decisions and worst-case distributions."""
