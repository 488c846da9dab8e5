"""The front ends of the engines: a description goes in, and a result comes out."""
