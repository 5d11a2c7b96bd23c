"""What every other package needs: errors, argument checks, files, progress, threads and memory."""
