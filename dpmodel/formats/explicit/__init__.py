"""The text formats of Storm and PRISM, which list a model one transition to a line."""
