"""What the notifier, the console and `doctor` share: contacts, their hours, and links."""
