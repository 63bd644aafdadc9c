"""Files in and out: readers of users' files, the run file, and the MATLAB writer."""
