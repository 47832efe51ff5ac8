"""From a query to a safe plan, or to a witness that there is none. No I/O."""
