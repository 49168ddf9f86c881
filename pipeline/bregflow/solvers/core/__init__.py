"""What every solver shares: the problem, the matrix, the monitor, the certificate and the result."""
