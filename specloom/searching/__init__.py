"""Where in an archive was this seen? Answered from the results alone."""
