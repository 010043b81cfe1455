"""What follows from result tables: the audit, indicators and economics."""
