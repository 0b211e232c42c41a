"""The Common Layer Interface, alone or zipped as ILT."""
