"""What a running site looks like now, for the terminal and the web page alike."""
