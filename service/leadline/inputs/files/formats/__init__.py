"""One module for each way of storing or sending raw samples. Each gives a `Recording`."""
