"""Linear programs: stated here, solved by HiGHS, and bounded by certificates that SCOT checks itself."""
