"""What PX4's messages and parameters mean, live and in logs alike."""
