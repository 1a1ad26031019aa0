"""Files: tables, saved models and the authors' formats."""
