"""`ecgjax serve`. This process answers requests and keeps the streams; worker processes run the model."""
