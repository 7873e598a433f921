"""The store that a shuffler's replicas share. Nothing else imports psycopg."""
