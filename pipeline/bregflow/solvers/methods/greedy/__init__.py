"""Methods that build a support column by column, and minimize no norm."""
