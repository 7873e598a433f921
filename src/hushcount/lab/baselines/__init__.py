"""Known mechanisms, to measure hushcount against.

Each run draws the server's tallies from exactly the distribution that the clients' reports give
them, without making every report, and then applies the published estimator.
"""
