"""What every layer shares: array types, the status, the job, and the backend's primitives."""
