"""What makes the agents fast and safe to extend. No behaviour is stated here."""
