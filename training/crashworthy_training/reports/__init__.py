"""Self-contained HTML reports, all built from the parts in `page`."""
