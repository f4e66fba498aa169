"""Pipe sizing for people: problem files, price lists, reports and the background job."""
