"""The abstract classes, one a file; how their options are declared, and how they are found."""
