"""The only code that imports rclpy: thin adapters."""
