"""What a model says about itself, for the command line and for the pages of the manual."""
