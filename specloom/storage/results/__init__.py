"""Result stores, and where each of an archive's acquisitions has its own."""
