"""What runs Spade in containers and watches it. Not part of the installed package."""
