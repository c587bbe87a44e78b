"""The paper's experiments, on its site or the user's. See docs/study.md."""
