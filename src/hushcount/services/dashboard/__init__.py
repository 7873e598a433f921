"""The analyst's page. It is drawn on the server and runs no script."""
