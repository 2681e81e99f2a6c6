"""Everything that is made from a result alone: the page, its figures, and export."""
