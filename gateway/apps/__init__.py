"""Phone apps that post from the background, each in a format of its own."""
