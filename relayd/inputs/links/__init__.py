"""Link tables, K7 traces and matrices."""
