"""What the models that read a table by the roles of its columns share."""
