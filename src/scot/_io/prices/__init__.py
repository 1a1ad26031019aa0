"""From a table of prices, returns or covariances to what a portfolio needs."""
