"""`sumcast audit`: what each party of a simulated federation could recover about the others."""
