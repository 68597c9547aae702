"""What every room uses: compiling and threads, labels, messages, atomic files and progress."""
