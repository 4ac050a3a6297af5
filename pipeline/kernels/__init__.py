"""What the stages are built from: vectors, planes, the compiler and the threads."""
