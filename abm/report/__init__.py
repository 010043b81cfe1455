"""Reports: figures, and the pages that hold them."""
