"""Speed and memory, each beside a floor measured in the same run. See docs/performance.md."""
