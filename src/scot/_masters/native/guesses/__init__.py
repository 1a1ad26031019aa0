"""Good supports, found quickly. A guess proves nothing until it is examined, and no proof uses anything here."""
