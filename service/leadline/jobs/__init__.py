"""The work of the commands, in a module named after each, and the parts that they share."""
