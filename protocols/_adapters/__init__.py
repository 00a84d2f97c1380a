"""A board behind the interfaces that Python drivers are written for."""
