"""The checks that judge each tag by itself."""
