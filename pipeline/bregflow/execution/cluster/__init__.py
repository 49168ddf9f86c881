"""Where tasks run. `pool.WorkerPool` is the way in: it places the workers and maps a function over items."""
