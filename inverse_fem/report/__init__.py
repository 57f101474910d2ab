"""What a run leaves for people to read: the result folder and its pictures."""
