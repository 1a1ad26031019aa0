"""From a dataset to a fitted model and its report: what `scot.fit` and the command line share."""
