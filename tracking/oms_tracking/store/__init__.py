"""What is kept in MLflow, and how it is found and written."""
