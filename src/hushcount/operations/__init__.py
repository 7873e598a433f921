"""What an operator runs beside the servers: init, send, status and trial."""
