"""From markers and triggers to events on samples, and the gaps in what is known of them."""
